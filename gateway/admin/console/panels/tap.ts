/** Requests as they end. The gateway does the filtering, so a rare request is found in any traffic. */
import { tapParser } from "../../tap-stream.ts";
import type { RequestList, RequestView } from "../../views.ts";
import { call, get, reasonOf } from "../client.ts";
import { byId, render } from "../dom.ts";
import { count } from "../format.ts";
import { addressOf } from "../names.ts";
import { empty } from "../widgets.ts";
import { keyOf, requestTable } from "./request-rows.ts";

const MAX_ROWS = 100;
const PER_SECOND = 50;
const DRAW_MS = 400;
const TYPING_MS = 200;

export class Tap {
  readonly #form = byId<HTMLFormElement>("tap-filter");
  readonly #list = byId("tap");
  /** Newest first. */
  #requests: RequestView[] = [];
  #shown: RequestView[] | undefined;
  #stream: AbortController | undefined;
  #paused = false;
  #note = "";
  #dropped = { count: 0, at: -Infinity };

  constructor() {
    let typing: number | undefined;
    this.#form.onsubmit = (event) => event.preventDefault();
    this.#form.oninput = () => {
      clearTimeout(typing);
      typing = window.setTimeout(() => void this.#listen(true), TYPING_MS);
    };
    byId("pause").onclick = () => {
      this.#paused = !this.#paused;
      byId("pause").ariaPressed = String(this.#paused);
      this.#draw();
    };
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || (event.target as Element).matches("input, textarea, select")) return;
      event.preventDefault();
      this.#form.querySelector("input")?.focus();
    });
    setInterval(() => this.#draw(), DRAW_MS);
  }

  /** Called with each snapshot, which also reopens a stream that broke. */
  follow(wanted: boolean): void {
    if (!wanted) this.#stream?.abort();
    else if (this.#stream === undefined) void this.#listen(false);
  }

  /** A row on the screen may be of a request that the gateway has forgotten. */
  find(id: string): RequestView | undefined {
    return this.#shown?.find(({ request_id }) => request_id === id);
  }

  #query(): URLSearchParams {
    const fields = new FormData(this.#form);
    const text = String(fields.get("text")).trim().split(/\s+/).map(addressOf).join(" ");
    const query = new URLSearchParams(String(fields.get("outcome")));
    if (text) query.set("text", text);
    return query;
  }

  async #listen(isNewFilter: boolean): Promise<void> {
    this.#stream?.abort();
    const stream = new AbortController();
    this.#stream = stream;
    const query = this.#query();
    try {
      // The stream opens first, so that nothing falls between the two.
      const { body } = await call(`api/tap?per_second=${PER_SECOND}&${query}`, { signal: stream.signal });
      const recent = await get<RequestList>(`api/recent?limit=${MAX_ROWS}&${query}`);
      if (stream.signal.aborted || body === null) return;
      this.#requests = recent.requests;
      this.#note = "";
      this.#draw(isNewFilter);
      await this.#read(body.pipeThrough(new TextDecoderStream()).getReader());
    } catch (error) {
      if (!stream.signal.aborted) this.#note = reasonOf(error);
    } finally {
      stream.abort();
      if (this.#stream === stream) this.#stream = undefined;
    }
  }

  async #read(reader: ReadableStreamDefaultReader<string>): Promise<void> {
    const parse = tapParser();
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      for (const message of parse(piece.value)) {
        if ("dropped" in message) this.#dropped = { count: message.dropped, at: performance.now() };
        else if (!this.#requests.some((known) => keyOf(known) === keyOf(message.request))) {
          this.#requests = [message.request, ...this.#requests.slice(0, MAX_ROWS - 1)];
        }
      }
    }
  }

  #draw(force = false): void {
    // A row that moves cannot be clicked.
    const held = this.#paused || this.#list.matches(":has(tbody:hover, :focus-visible)");
    const sampling =
      performance.now() - this.#dropped.at < 2000 ? `${count(this.#dropped.count)}/s left out` : "";
    render(byId("tap-note"), this.#note || (held ? "paused" : sampling));
    if ((held && !force) || this.#shown === this.#requests) return;
    this.#shown = this.#requests;
    const nothing =
      this.#query().size > 0
        ? "No recent request matches. New ones that do will show here."
        : "No requests yet. Send one with Try it.";
    render(this.#list, this.#shown.length > 0 ? requestTable(this.#shown) : empty(nothing));
  }
}
