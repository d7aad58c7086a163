// What the reviewer does to the chosen item, and the list of them all.

import { $, element, fill, setText, toast } from "./dom.js";
import { firstEndingAfter } from "./labels.js";
import { clock } from "./times.js";

const MOST_LISTED = 200;
const NUDGE = 1 / 200; // of the time in view

export class Editing {
  #labels;
  #view;
  #page;
  #chosenS = null; // a time within the chosen item, since items are made anew at every change
  #onsetS = null; // of a seizure that is being marked by keys
  draft = null;

  constructor(labels, view, page) {
    [this.#labels, this.#view, this.#page] = [labels, view, page];
  }

  get selected() {
    return this.#chosenS === null ? undefined : this.#itemAt(this.#chosenS, 0);
  }

  pick(seconds, reachS) {
    this.#choose(this.#itemAt(seconds, reachS)?.span);
  }

  /** Forwards or backwards, from the chosen item if it is in view, and else from the centre line. */
  step(direction, status = null) {
    const { selected } = this;
    const middleOf = ({ span }) => (span[0] + span[1]) / 2;
    const edgeS = direction > 0 ? this.#view.startS : this.#view.endS;
    const fromS = selected && this.#isInView(selected) ? middleOf(selected) : edgeS;
    const ahead = this.#labels.items.filter((item) => direction * (middleOf(item) - fromS) > 0 && (!status || item.status === status));
    const item = ahead.at(direction > 0 ? 0 : -1) ?? (status && this.#labels.items.find((each) => each.status === status));
    if (item) this.#visit(item.span);
    else toast(status ? "None is undecided." : `There is none ${direction > 0 ? "later" : "earlier"}.`);
  }

  accept() {
    const item = this.#actedOn();
    if (item && item.status !== "seizure") this.#choose(this.#labels.put(item.span));
  }

  reject() {
    const item = this.#actedOn();
    if (item && item.status !== "rejected") this.#labels.reject(item.span);
  }

  /** At the centre line: of the chosen seizure, or else of a new one. */
  markEdge(edge) {
    const [{ selected }, atS] = [this, this.#view.centreS];
    const span = selected?.status === "seizure" && this.#isInView(selected) && selected.span;
    if (edge && this.#onsetS !== null) {
      this.draft = { old: null, span: [this.#onsetS, atS] };
      this.commit();
    } else if (span && (edge ? atS > span[0] : atS < span[1])) {
      this.#choose(this.#labels.put(span.with(edge, atS), span));
    } else if (edge) {
      toast("Mark the onset first, with I.");
    } else {
      this.#onsetS = atS;
      this.#choose(null);
    }
  }

  nudge(edge, direction) {
    const item = this.#actedOn();
    if (item?.status !== "seizure") return item && toast("Accept it first, with A.");
    const atS = Math.min(Math.max(item.span[edge] + direction * NUDGE * this.#view.spanS, 0), this.#view.durationS);
    const span = item.span.with(edge, atS);
    if (span[0] < span[1]) this.#choose(this.#labels.put(span, item.span));
  }

  commit() {
    const { draft } = this;
    this.cancel();
    if (draft) this.#choose(this.#labels.put(draft.span, draft.old));
  }

  cancel() {
    this.draft = this.#onsetS = null;
    this.#choose(null);
  }

  /** After undo or redo, what changed must be seen. */
  reveal(span) {
    if (span && !this.#isInView({ span })) this.#visit(span);
    else this.#choose(span);
  }

  show() {
    if (this.#onsetS !== null) this.draft = { old: null, span: [this.#onsetS, this.#view.centreS] };
    const [{ items, canUndo, canRedo, finished }, { selected }] = [this.#labels, this];
    const count = (status) => items.filter((item) => item.status === status).length;
    setText("counts", `${count("seizure")} labelled${count("undecided") ? `, ${count("undecided")} undecided` : ""}`);
    $("accept").disabled = !selected || selected.status === "seizure";
    $("reject").disabled = !selected || selected.status === "rejected";
    [$("undo").disabled, $("redo").disabled, $("finished").checked] = [!canUndo, !canRedo, finished];

    const near = firstEndingAfter(items, this.#view.centreS, (item) => item.span[1]);
    const first = items.length > MOST_LISTED ? Math.max(0, Math.floor(near / 50) * 50 - 75) : 0;
    const rows = items.slice(first, first + MOST_LISTED).map((item) => ({ ...item, isChosen: item === selected }));
    fill($("items"), rows.length ? rows : [null], (row) => (row ? this.#row(row) : element("p", {}, "None yet. Hold Shift and drag over a seizure.")));
  }

  #row({ span, status, isChosen }) {
    const cells = [clock(span[0], 1), `${(span[1] - span[0]).toFixed(1)} s`, status].map((text) => element("span", {}, text));
    const button = element("button", { type: "button", className: status, ariaCurrent: String(isChosen), onclick: () => this.#visit(span) }, ...cells);
    if (isChosen) queueMicrotask(() => this.#scrollTo(button));
    return element("li", {}, button);
  }

  /** Within the list alone, which `scrollIntoView` would not keep to. */
  #scrollTo(button) {
    const [list, row] = [$("items"), button].map((each) => each.getBoundingClientRect());
    $("items").scrollTop += Math.max(0, row.bottom - list.bottom) + Math.min(0, row.top - list.top);
  }

  /** A key must not change what cannot be seen. */
  #actedOn() {
    const { selected } = this;
    if (selected && this.#isInView(selected)) return selected;
    if (selected) this.#visit(selected.span);
    else toast("Choose one first: click it, or press N.");
    return null;
  }

  #itemAt(seconds, reachS) {
    return this.#labels.items.find(({ span }) => span[0] - reachS <= seconds && seconds <= span[1] + reachS);
  }

  #isInView({ span }) {
    return span[1] >= this.#view.startS && span[0] <= this.#view.endS;
  }

  #visit(span) {
    this.#view.frame(span);
    this.#choose(span);
    this.#page.moved();
  }

  #choose(span) {
    this.#chosenS = span ? (span[0] + span[1]) / 2 : null;
    this.#page.redraw();
  }
}
