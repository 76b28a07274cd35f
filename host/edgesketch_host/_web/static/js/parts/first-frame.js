// What to do while no traffic is stored.

import { html } from "../dom.js";
import { plural } from "../format.js";
import { link } from "../route.js";
import { card, empty, note } from "./blocks.js";

export function awaitingFirstFrame({ nodes, refusals }) {
  const refused = refusals.reduce((sum, { messages }) => sum + messages, 0);
  const hasNodes = Object.values(nodes).some(Boolean);
  const commands = [
    !hasNodes && "edgesketch node add DIR/host.toml NAME",
    "edgesketch agent DIR/nodes/NAME.toml capture.pcap",
  ];
  return card(
    empty(
      "Waiting for the first frame",
      "Start an agent on a router or a board, or replay a capture as below. " +
        "DIR is the fleet's folder. " +
        "Traffic appears here by itself when the agent's first window ends.",
      html("pre", {}, commands.filter(Boolean).join("\n")),
      refused > 0 &&
        note(
          "warn",
          `The host has refused ${plural(refused, "message")}. `,
          html("a", { href: link("nodes") }, "See why"),
        ),
    ),
  );
}
