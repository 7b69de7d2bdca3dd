/** What a user does with each stack. main.ts runs this inside new namespaces, so `localhost` is theirs alone. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { json } from "node:stream/consumers";
import { chromium } from "playwright-core";
import { locate } from "../support/needs.ts";
import { up } from "./compose.ts";
import type { Image } from "./dockerfile.ts";
import { pulledImages } from "./images.ts";
import { createNetwork } from "./network.ts";
import { run, until } from "./shell.ts";

export interface Props {
  scene: keyof typeof SCENES;
  /** The stack's. */
  folder: string;
  /** The command, as the user has it. */
  weir: string;
  built: Image;
  standIn: string;
}

// First, since it refuses to run anywhere else.
const network = await createNetwork();
const { scene, folder, weir, built, standIn }: Props = JSON.parse(process.argv[2]);
const images = { ...pulledImages(standIn), built };
const say = (text: string) => console.log(`${scene}: ${text}`);
const get = async (url: string) => (await fetch(url)).json();

async function serve(port: number, host: string, answer: RequestListener) {
  const server = createServer(answer).listen(port, host);
  await once(server, "listening");
  return server;
}

function keepAsking(url: string) {
  const ask = async () => (await fetch(url)).text();
  setInterval(() => ask().catch(() => {}), 100);
}

/** Fails unless it exits with 0, and gives the lines that are not `ok`. */
async function doctor(...flags: string[]) {
  const output = await run([weir, "doctor", "--wait", "90", ...flags], {
    cwd: folder,
    env: { PATH: process.env.PATH },
  });
  return output.match(/^(warn|skip|fail) .*(\n +Fix.*)?/gm)?.join("\n") ?? "";
}

/** The link first asks for the token. Once `weir console` has signed in, it shows the failed requests. */
async function followConsoleLink(
  link: string,
  host: string,
  gateway: { exec(...words: string[]): Promise<string> },
) {
  const browser = await chromium.launch({ executablePath: locate("chromium") });
  const context = await browser.newContext();
  context.setDefaultTimeout(120_000);
  async function open(url: string) {
    const page = await context.newPage();
    await page.goto(url);
    return page;
  }
  await (await open(link)).getByRole("dialog").getByLabel("Admin token").waitFor();
  await (await open((await gateway.exec("weir", "console")).trim())).locator("#tap").waitFor();
  const drawer = (await open(link)).getByRole("dialog");
  await drawer.getByText(host).first().waitFor();
  await drawer
    .getByRole("link", { name: /GET \// })
    .first()
    .click();
  await drawer.locator("pre", { hasText: '"trace_id"' }).waitFor();
  await browser.close();
  say(`${link} leads to a failed request's log line`);
}

async function repository() {
  // The demo's clients may all land on the other gateway, and the link leads to this one.
  keepAsking("http://localhost:10000/rivers");
  const stack = await up(network, folder, images, ["--profile", "shared"]);
  say(`${Object.keys(stack).join(", ")} are healthy`);
  assert.equal(await stack.weir.exec("id", "-u"), "1000\n");
  await assert.rejects(stack.weir.exec("touch", "/tmp/file"), /Read-only/);
  const gateways = [stack.weir.address, stack.replica.address].sort();

  await until("Prometheus to find both gateways by one name", async () => {
    const { data } = await get("http://localhost:9090/api/v1/query?query=up==1");
    return String(data.result.map(({ metric }) => metric.instance.split(":")[0]).sort()) === String(gateways);
  });
  await until("both gateways to use Valkey", async () => {
    for (const port of [10000, 10001]) await (await fetch(`http://localhost:${port}/stable-data`)).text();
    const clients = await stack.valkey.exec("valkey-cli", "client", "list");
    return gateways.every((address) => new RegExp(` addr=${address}:.* cmd=eval`).test(clients));
  });
  say("Prometheus scrapes both gateways, and they share a limit");

  const [, host] = await until("the demo's webhook to get an ejection", () =>
    /WeirHostEjected: Host (\S+) of data/.exec(stack.demo.log()),
  );
  const alerts = await get("http://localhost:9093/api/v2/alerts");
  const { annotations } = alerts.find(
    ({ labels }) => labels.alertname === "WeirHostEjected" && labels.host === host,
  );
  await followConsoleLink(annotations.console_url, host, stack.weir);

  // With no .env there is no token. The demo's hosts come and go.
  const doubts = await doctor();
  assert.match(doubts, /^warn +token +there is no admin token/);
  assert.doesNotMatch(doubts, /^(skip|warn +(?!token|backends| ))/m);
  say("weir doctor finds no broken link");
}

async function init() {
  const stack = await up(network, folder, images);
  say(`${Object.keys(stack).join(", ")} are healthy`);
  const notices = { "/": [], "/slack": [] };
  await serve(7000, "0.0.0.0", async (request, reply) => {
    notices[request.url].push(await json(request));
    reply.end("ok");
  });
  await serve(3000, "0.0.0.0", (_, reply) => reply.end("well"));

  // The commonest mistake on Linux.
  const shy = await serve(7002, "127.0.0.1", (_, reply) => reply.end("well"));
  assert.match(
    await doctor(),
    /^warn +backends +weir cannot connect to .*:7002.*\n.*listens only on 127\.0\.0\.1\.$/,
  );
  await once(shy.close(), "close");
  let status = 200;
  await serve(7002, "0.0.0.0", (_, reply) => reply.writeHead(status).end());
  assert.equal(await doctor(), "");
  say("weir doctor finds the backend that listens only on loopback, and then nothing");

  status = 503;
  keepAsking("http://localhost:10000/orders");
  const received = (name: string) =>
    notices["/"].flatMap(({ alerts }) => alerts).find(({ labels }) => labels.alertname === name);
  const [{ labels, annotations }] = await Promise.all([
    until("the webhook to get an ejection", () => received("WeirHostEjected")),
    doctor("--test-alert").then(() => assert(received("WeirDoctorTest"))),
  ]);
  assert.match(labels.host, /:7002$/);
  await until("Slack's address to get it", () =>
    JSON.stringify(notices["/slack"]).includes(annotations.summary),
  );
  say(`the receivers got the test alert, and "${annotations.summary}"`);
  await followConsoleLink(annotations.console_url, labels.host, stack.weir);
}

const SCENES = { repository, init };
// The first process of a namespace takes all the others with it, but no signal ends it. So it follows main.ts.
process.stdin.resume().on("end", () => process.exit(1));
await SCENES[scene]();
process.exit(0);
