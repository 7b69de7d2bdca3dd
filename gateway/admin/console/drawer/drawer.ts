/** Shows the host, request or config that the address names. */
import type { RequestDetail, RequestList, RequestView } from "../../views.ts";
import { get, reasonOf } from "../client.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { currentPlace, leavePlace, type Place } from "../location.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, tokenForm } from "../widgets.ts";
import { hostDetails } from "./host.ts";
import { requestDetails } from "./request.ts";

const TITLES = { host: "Host", request: "Request", config: "Running config" } as const;

export class Drawer {
  readonly #dialog = byId<HTMLDialogElement>("drawer");
  readonly #body = byId("drawer-body");
  readonly #findOnScreen: (id: string) => RequestView | undefined;
  #place: Place | undefined;
  #snapshot: Snapshot | undefined;
  /** What it shows can change no more, and the gateway may forget it, so it is not asked for again. */
  #settled = false;
  #onScreen: RequestView | undefined;

  constructor(findOnScreen: (id: string) => RequestView | undefined) {
    this.#findOnScreen = findOnScreen;
    byId("drawer-close").onclick = () => this.#dialog.close();
    this.#dialog.onclick = ({ target }) => {
      if (target === this.#dialog) this.#dialog.close();
    };
    this.#dialog.onclose = () => {
      if (this.#place === undefined || this.#dialog.open) return;
      this.#place = undefined;
      leavePlace();
    };
  }

  navigate(): void {
    const place = currentPlace();
    this.#place = place;
    this.#settled = false;
    this.#onScreen = place?.kind === "request" ? this.#findOnScreen(place.id) : undefined;
    render(this.#body);
    if (place === undefined) this.#dialog.close();
    else byId("drawer-title").textContent = TITLES[place.kind];
    if (this.#snapshot !== undefined) this.show(this.#snapshot);
  }

  show(snapshot: Snapshot): void {
    const reloaded = snapshot.status.last_reload?.time !== this.#snapshot?.status.last_reload?.time;
    if (reloaded && this.#place?.kind === "config") this.#settled = false;
    this.#snapshot = snapshot;
    const place = this.#place;
    if (place === undefined || this.#settled) return;
    if (!this.#dialog.open) this.#dialog.showModal();
    void this.#content(place, snapshot)
      .catch((error: unknown) => empty(reasonOf(error)))
      .then((content) => {
        if (place === this.#place) render(this.#body, content);
        // The link that led here has gone, and took the focus with it.
        if (this.#dialog.open && !this.#dialog.contains(document.activeElement)) byId("drawer-close").focus();
      });
  }

  async #content(place: Place, snapshot: Snapshot): Promise<Child> {
    if (place.kind === "host") return hostDetails(snapshot, place);
    if (!snapshot.status.trusted) return tokenForm();
    if (place.kind === "config") {
      const config = JSON.stringify(await get("api/config"), null, 2);
      // A large config is costly to write out, and only a reload changes it.
      if (place === this.#place) this.#settled = true;
      return [
        h(
          "p.dim",
          "Every default is filled in and secrets are hidden. Durations are in milliseconds, sizes in bytes.",
        ),
        h("pre", config),
      ];
    }
    const { requests } = await get<RequestList<RequestDetail>>(
      `api/requests/${encodeURIComponent(place.id)}`,
    ).catch((error: unknown) => {
      if (this.#onScreen === undefined) throw error;
      return { requests: [this.#onScreen] };
    });
    if (place === this.#place) this.#settled = requests.every(({ outcome }) => outcome !== undefined);
    return requests.map(requestDetails);
  }
}
