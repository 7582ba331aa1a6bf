// Shows the engine's warnings and errors. They are written for a terminal, so commands become this page's buttons, and
// technical terms get an explanation.
import { h } from "./dom.js";

const BUTTONS = [
  [/run again with --allow-mass-delete/g, "press Run, Repair or Backfill, and tick the box that allows the deletion"],
  [/`syncengine verify --repair`/g, "Repair"],
  [/`syncengine verify`/g, "Verify"],
  [/`syncengine backfill`/g, "Backfill"],
  [/`syncengine resume`/g, "Resume"],
  [/`syncengine run`/g, "Run"],
  [/`syncengine errors list`/g, "Errors"],
];

const TERMS = [
  [/\bstamp/i, "A stamp is a column that says when its row last changed."],
  [/\bwatermark/i, "The watermark is the time up to which all changes have been loaded."],
  [/syncengine [a-z]|(^|\s)--[a-z]/, "Run that command in a terminal, in the project's folder. This page has no button for it."],
];

// Returns a message's code, if it has one, and its text in the page's words.
export function parseMessage(message) {
  const [, code, text] = message.match(/^(?:(SE\d{4}): )?(.*)$/s);
  return { code, text: BUTTONS.reduce((reworded, [command, button]) => reworded.replace(command, button), text) };
}

export function messageOf(message, lead = "") {
  const { code, text } = parseMessage(message);
  const terms = TERMS.filter(([pattern]) => pattern.test(text)).map(([, explanation]) => explanation);
  return [
    lead + text,
    code && [" ", h("code", { class: "code", title: "Look this code up on the manual's troubleshooting page." }, code)],
    terms.length > 0 && h("small", {}, terms.join(" ")),
  ];
}

export const troubleOf = (message, tone, lead) => h("p", { class: "trouble", "data-tone": tone }, messageOf(message, lead));
