/** The console: takes a snapshot each second, and hands it to the panels. */
import { offerToken, Refusal, send, token } from "./client.ts";
import { byId } from "./dom.ts";
import { Drawer } from "./drawer/drawer.ts";
import { listingOf } from "./listing.ts";
import { takeToken } from "./location.ts";
import { learnNames } from "./names.ts";
import { Charts } from "./panels/charts.ts";
import { showEvents } from "./panels/events.ts";
import { showFindings } from "./panels/findings.ts";
import { showHosts } from "./panels/hosts.ts";
import { showInFlight } from "./panels/in-flight.ts";
import { showMasthead, showUnreachable } from "./panels/masthead.ts";
import { showMirrors } from "./panels/mirrors.ts";
import { showRoutes } from "./panels/routes.ts";
import { Tap } from "./panels/tap.ts";
import { showTiles } from "./panels/tiles.ts";
import { showListeners, startTry } from "./panels/try.ts";
import { refresh, type Snapshot, takeSnapshot } from "./snapshot.ts";
import { startTheme } from "./theme.ts";
import { act } from "./widgets.ts";

const POLL_MS = 1000;
const PANELS = [
  showMasthead,
  showFindings,
  showTiles,
  showHosts,
  showEvents,
  showInFlight,
  showListeners,
  showMirrors,
  showRoutes,
];

const range = byId<HTMLSelectElement>("range");
const charts = new Charts();
const tap = new Tap();
const drawer = new Drawer((id) => tap.find(id));
let round = 0;
let timer: number | undefined;

async function poll(): Promise<void> {
  const mine = ++round;
  clearTimeout(timer);
  // A browser has six connections for all its tabs on one origin, so a hidden tab gives up its own.
  if (document.hidden) return tap.follow(false);
  const result = await takeSnapshot(Number(range.value), listingOf(byId("routes-listing"))).catch(
    (error: Error) => error,
  );
  if (mine !== round) return;
  timer = window.setTimeout(poll, POLL_MS);
  byId("forget").hidden = token.get() === undefined;
  if (result instanceof Error) showFailure(result instanceof Refusal && result.status === 401);
  else show(result);
}

function show(snapshot: Snapshot): void {
  const { trusted } = snapshot.status;
  document.body.dataset.access = trusted ? "trusted" : "open";
  document.body.classList.remove("stale");
  learnNames(snapshot.upstreams);
  for (const panel of PANELS) panel(snapshot);
  charts.show(snapshot);
  tap.follow(trusted);
  drawer.show(snapshot);
}

function showFailure(isLocked: boolean): void {
  if (isLocked) delete document.body.dataset.access;
  document.body.classList.add("stale");
  showUnreachable(isLocked);
  tap.follow(false);
}

function arrive(): void {
  const offered = takeToken();
  if (offered !== undefined) offerToken(offered);
  drawer.navigate();
  refresh();
}

byId("reload").onclick = () =>
  act(async () => {
    await send("POST", "api/reload");
    return "The config is reloaded.";
  });
byId("forget").onclick = () => {
  token.set(undefined);
  refresh();
};
range.onchange = refresh;
for (const form of [byId("hosts-listing"), byId("routes-listing")]) {
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = refresh;
}
startTheme();
startTry();
addEventListener("refresh", poll);
addEventListener("hashchange", arrive);
document.addEventListener("visibilitychange", poll);
arrive();
