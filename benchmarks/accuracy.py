"""Error, bias, interval coverage and phantoms of each profile, over shapes and real traces."""

from multiprocessing import Pool
from statistics import median

from edgesketch_core import Layout

from ._plots import plot
from ._report import SHARED_DATA, publish, table
from ._scoring import JUDGING_SEEDS, score
from ._shapes import TRACES, five_are_named, synthetic, zipf

PAGE = "evidence.md"
PROFILES = ["tiny", "small", "large"]
PATTERNS = ["sequential", "strided", "long"]
ZIPF_SKEWS = [0.8, 1.1, 1.5]
# Recovery gives out between a fifth of a row's width and one width: sweep that range finely.
HARD_LOADS = [0.2, 0.25, 0.32, 0.4, 0.5, 0.65, 0.8, 1]
OTHER_COUNTS = [1, 2, 10, 100, 1000, 10_000, 100_000, 1_000_000]


def synthetic_jobs(profile):
    """Yield (group, profile, shape, seeds), where a shape is the arguments of `synthetic`."""
    width = Layout.parse(profile).width
    hard = sorted({round(load * width) for load in HARD_LOADS})
    for count in hard:
        yield "equal values, where recovery gives out", profile, (count, 0), 200
        yield "skewed values", profile, (count, 1), 50
    for count in sorted({*OTHER_COUNTS, 2 * width} - {*hard}):
        seeds = 100 if count < 100_000 else 40
        yield "equal values, other counts", profile, (count, 0), seeds
        yield "skewed values", profile, (count, 1), seeds
    for pattern in PATTERNS:
        for count, skew in ((hard[-3], 0), (3000, 1), (30_000, 0)):
            yield f"{pattern} keys", profile, (count, skew, pattern), 100


def run(job):
    group, profile, shape, seeds = job
    if group == "trace":
        shape = TRACES[shape].shape(SHARED_DATA)
    else:
        shape = zipf(shape) if group == "zipf" else synthetic(*shape)
    return score(shape, profile, JUDGING_SEEDS[:seeds])


def summary(scores):
    """Return the worst of some scores, as cells of a table."""
    named, phantoms = sum(s.named for s in scores), sum(s.phantoms for s in scores)
    return (
        f"{max(s.error for s in scores):.1%}",
        f"{max((s.bias for s in scores), key=abs):+.1%}",
        f"{min(s.coverage for s in scores):.0%}",
        f"{max(s.half_width for s in scores):.1%}",
        f"{phantoms} of {named:,}",
    )


COLUMNS = ["error", "bias", "coverage", "half-width", "phantoms"]


def traffic(pool):
    jobs = [
        (group, profile, shape, 200 if profile != "large" else 50)
        for profile in PROFILES
        for group, shapes in (("trace", TRACES), ("zipf", ZIPF_SKEWS))
        for shape in shapes
    ]
    results = list(zip(jobs, pool.map(run, jobs, 1), strict=True))
    rows = [
        (
            f"`{profile}`",
            f"synthetic Zipf {shape}" if group == "zipf" else shape,
            *summary([s]),
            f"{s.milliseconds:.0f}",
        )
        for (group, profile, shape, _), s in results
    ]
    typical = median(s.milliseconds for (_, profile, *_), s in results if profile == "small")
    figures = table(["profile", "difference of", *COLUMNS, "ms"], rows)
    publish(PAGE, "traffic", f"{figures}\n\nThe median of `small`'s times is {typical:.0f} ms.")


def shapes(pool):
    jobs = [job for profile in PROFILES for job in synthetic_jobs(profile)]
    groups, curves = {}, {}
    for (group, profile, shape, _), result in zip(jobs, pool.map(run, jobs, 1), strict=True):
        groups.setdefault((profile, group), []).append(result)
        if len(shape) == 2:
            label = f"{profile}, skewed" if shape[1] else profile
            curves.setdefault(label, []).append((shape[0], 100 * result.error))
    rows = [(f"`{p}`", group, len(s), *summary(s)) for (p, group), s in groups.items()]
    publish(PAGE, "shapes", table(["profile", "group", "shapes", *COLUMNS], rows))
    lines = {label: tuple(zip(*sorted(points), strict=True)) for label, points in curves.items()}
    plot("error-by-keys", lines, "keys", "error at the 90th percentile, %")


def main():
    with Pool(2) as pool:
        named = sum(pool.map(five_are_named, JUDGING_SEEDS[:400]))
        publish(PAGE, "five", f"All five came back, with exact values, in {named} of 400 seeds.")
        traffic(pool)
        shapes(pool)


if __name__ == "__main__":
    main()
