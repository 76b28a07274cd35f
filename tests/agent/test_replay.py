"""Replay by the input's own time. test_portable.py runs these on MicroPython too."""

from agent.scripts.fakes import NODE, SECRET, SEED, T0, FakeLink, FakeTime, error_of
from edgesketch_agent.replay import Replay
from edgesketch_core._frame import FINAL


class SlowLink(FakeLink):
    """Takes five minutes over each frame."""

    def poll(self, now):
        self.acks = self.busy and self._time.true_ms > self.sent_at[-1] + 300_000
        self._time.true_ms += 60_000
        return super().poll(now)


def replay(rows, link_class=FakeLink, answers=False, delay_ms=0):
    time = FakeTime()
    link = link_class(time, answers)
    link.reply_delay_ms = delay_ms
    link.log = []
    node = Replay(link, NODE, SEED, SECRET, "tiny", log=link.log.append, time=time)
    for second, value in rows:
        node.advance(second)
        node.count(b"key", value)
    node.finish()
    assert not link.busy
    return link


def test_each_window_is_one_whole_frame_however_large():
    link = replay([(T0 + 5, 1), (T0 + 59, 2), (T0 + 60, 1 << 60)])
    assert link.spans() == [(0, 60, 3), (60, 120, 1 << 60)]
    assert {header.flags for header in link.headers()} == {FINAL}


def test_time_may_start_at_zero_but_not_before():
    assert [(h.start, h.end) for h in replay([(0, 1), (60, 1)]).headers()] == [(0, 60), (60, 120)]
    assert "1970" in error_of(replay, [(-1, 1)])


def test_counting_with_no_time_is_an_error_and_loses_nothing():
    link = FakeLink(FakeTime(), answers=True)
    node = Replay(link, NODE, SEED, SECRET, "tiny")
    node.count(b"key", 3)
    assert "call advance" in error_of(node.finish)
    node.advance(T0)
    node.finish()
    assert link.spans() == [(0, 60, 3)]


def test_no_input_gives_no_frames():
    assert replay([]).messages == []


def test_a_slow_link_holds_the_input_back_and_nothing_folds():
    link = replay([(T0 + 60 * n, n) for n in range(10)], SlowLink)
    assert link.spans() == [(60 * n, 60 * n + 60, n) for n in range(10)]


def test_a_lull_is_sent_as_empty_windows_and_a_jump_of_years_is_not():
    years = 5 * 365 * 86_400
    link = replay([(T0, 1), (T0 + 180, 2), (T0 + years, 3)])
    assert link.spans() == [
        (0, 60, 1),
        (60, 120, 0),
        (120, 180, 0),
        (180, 240, 2),
        (years, years + 60, 3),
    ]


def test_unsorted_input_is_counted_in_its_own_window():
    link = replay([(T0, 1), (T0 + 120, 2), (T0 + 1, 4), (T0 + 180, 8)])
    assert link.spans() == [(0, 60, 1), (60, 120, 0), (120, 180, 2), (0, 60, 4), (180, 240, 8)]


def test_a_host_that_answers_is_waited_for_and_an_absent_one_is_not():
    rows = [(T0 + 60 * n, 0) for n in range(130)]
    absent = replay(rows)
    assert absent.sent_at[-1] - absent.sent_at[0] < 1000

    class LaggingHost(FakeLink):
        def send(self, frame):
            self.reply_delay_ms = 3000
            super().send(frame)

    sent_at = replay(rows, LaggingHost, answers=True).sent_at
    assert [n for n in range(1, 130) if sent_at[n] - sent_at[n - 1] >= 3000] == [64, 128]


def test_the_first_frame_waits_for_a_host_that_is_starting():
    class StartingHost(FakeLink):
        def request(self, message):
            self.answers = self._time.true_ms >= 1000 * (T0 + 3)
            super().request(message)

    link = replay([(T0, 1)], StartingHost)
    assert 3000 <= link.sent_at[0] - 1000 * T0 < 4000
    assert link.log == []


def test_with_no_host_a_replay_goes_on_after_five_seconds_with_a_warning():
    link = replay([(T0, 1)])
    assert 5000 <= link.sent_at[0] - 1000 * T0 <= link._time.true_ms - 1000 * T0 < 5100
    assert len(link.log) == 1 and "no host answered" in link.log[0]


def test_finish_waits_until_the_host_has_stored_the_last_frame():
    link = replay([(T0, 1), (T0 + 60, 2)], answers=True, delay_ms=2000)
    assert 2000 <= link._time.true_ms - link.sent_at[-1] < 2100
    assert link.log == []


def test_a_host_that_stops_answering_gets_one_wait_and_one_warning():
    class StoppingHost(FakeLink):
        def send(self, frame):
            self.answers = False
            super().send(frame)

    for windows in (1, 66):
        link = replay([(T0 + 60 * n, 0) for n in range(windows)], StoppingHost, answers=True)
        assert 30_000 <= link._time.true_ms - 1000 * T0 < 31_000
        assert len(link.log) == 1 and "stopped answering" in link.log[0]
