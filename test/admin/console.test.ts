import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import { setImmediate } from "node:timers/promises";
import { type Browser, type BrowserContextOptions, chromium, type Locator } from "playwright-core";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { weir as run } from "../cli/program.ts";
import { saveConfig } from "../config/files.ts";
import { traffic } from "../diagnosis/support.ts";
import { release } from "../split/support.ts";
import { backend, serve } from "../support/backend.ts";
import { gateway as launch, proxyTo } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { endpointIncident, incident, STRANGER, TOKEN, useToken } from "./support.ts";

const MARKUP = "<img/src=x/onerror=document.title='owned'>";
const text = (locator: Locator) => expect.poll(async () => (await locator.allInnerTexts()).join("\n"));

describeWith(["chromium"], "the console", (paths) => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: paths.chromium });
  });
  afterAll(() => browser.close());

  /** A script error, a breach of the page's policy or a request to another origin fails the test. */
  async function visit(url: string, options: BrowserContextOptions = {}) {
    const context = await browser.newContext(options);
    const errors: string[] = [];
    context.on("weberror", (error) => errors.push(String(error.error())));
    context.on(
      "console",
      (line) => /Content Security Policy|Trusted/.test(line.text()) && errors.push(line.text()),
    );
    context.on(
      "request",
      (sent) => new URL(sent.url()).origin !== new URL(url).origin && errors.push(sent.url()),
    );
    onTestFinished(async () => {
      await context.close();
      expect(errors).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(url);
    return { page, context, drawer: page.getByRole("dialog") };
  }

  it("shows an endpoint that is out, though every host is in", async () => {
    const { page } = await visit((await endpointIncident()).adminUrl);
    await text(page.locator("#hosts")).toMatch(
      /GET \/orders\/\{id\}\s+endpoint ejected\s+5 failures in a row/,
    );
    expect(await page.title()).toBe("1 endpoint out · weir");
  });

  it("drains a host, asks first for the last one, and puts it back", async () => {
    const app = await backend();
    const weir = await proxyTo(app);
    const { page, drawer } = await visit(`${weir.adminUrl}/#host=app/${encodeURIComponent(app.address)}`);
    for (const answer of ["dismiss", "accept"] as const) {
      expect((await weir.send()).status).toBe(200);
      const answered = page.waitForEvent("dialog").then((question) => question[answer]());
      await drawer.getByRole("button", { name: "Drain" }).click();
      await answered;
    }
    await text(drawer).toMatch(/drained\s+by an operator; idle/);
    expect(await page.locator("#verdict").innerText()).toBe("1 host drained");
    await drawer.getByRole("button", { name: "Put back" }).click();
    await text(drawer).toContain("in service");
  });

  it("shows an upstream that is withdrawn from a split, and restores it", async () => {
    const weir = await release(500);
    await weir.load(40);
    const routes = (await visit(weir.adminUrl)).page.locator("#routes");
    await text(routes).toContain("canary withdrawn");
    await routes.getByRole("button", { name: "Restore canary to route main" }).click();
    await text(routes).not.toContain("withdrawn");
    expect(weir.eventsOf("upstream_restored")).toMatchObject([{ by: "operator" }]);
  });

  it("leads by keyboard from an ejection to a request's trace id and log line", async () => {
    const { weir, bad, culprits } = await incident();
    await weir.clock.advance(5000);
    const { page, drawer } = await visit(weir.adminUrl);
    await text(page.locator("#hosts")).toContain("3 failures in a row (503, 503, 503); probe in 25s");
    await text(page.locator("#traffic-legend")).toContain("saved");
    expect(await page.title()).toBe("1 host out · weir");

    const link = page.getByRole("link", { name: "See 3 requests" });
    await link.press("Enter");
    await text(drawer).toContain(bad.address);
    await drawer.getByRole("link", { name: /GET \/orders\/1\?token=REDACTED/ }).press("Enter");
    const trace = weir.exchanges.find(({ id }) => id === culprits[0])?.trace?.traceId;
    await text(drawer.locator("pre")).toContain(`"request_id":"${culprits[0]}","trace_id":"${trace}"`);
    expect(await drawer.locator(".attempts li").count()).toBe(2);

    await page.keyboard.press("Escape");
    await expect.poll(() => page.url()).toBe(`${weir.adminUrl}/`);
    // The focus is back where it was, although the page has been refreshed since.
    expect(await link.evaluate((element) => element === document.activeElement)).toBe(true);
  });

  it("shows a stranger what is open, and keeps a deep link while it asks for the token", async () => {
    useToken();
    const { weir, bad } = await incident();
    const link = `${weir.adminUrl}/#host=app/${encodeURIComponent(bad.address)}`;
    const { page, context, drawer } = await visit(link, { extraHTTPHeaders: STRANGER });
    await text(drawer).toContain("3 failures in a row");
    expect(await page.locator("#tap").isVisible()).toBe(false);

    const offer = async (token: string) => {
      await drawer.getByLabel("Admin token").fill(token);
      await page.keyboard.press("Enter");
    };
    await offer("wrong");
    await text(drawer).toContain("does not accept that token");
    await offer(TOKEN);
    await text(drawer).toContain("/orders/1");

    const tab = await context.newPage();
    await tab.goto(`${weir.adminUrl}/#request=${weir.exchanges[0]?.trace?.traceId}`);
    await text(tab.getByRole("dialog")).toContain("GET /orders/1");
  });

  it("takes the token from its link, and works under a proxy's prefix", async () => {
    useToken();
    const weir = await proxyTo(await backend());
    const proxy = await serve(
      createServer((incoming, outgoing) => {
        const path = incoming.url?.replace(/^\/weir/, "");
        const relayed = request(weir.adminUrl, { path, headers: { ...incoming.headers, ...STRANGER } }).end();
        once(relayed, "response").then(
          ([reply]) => reply.on("error", () => {}).pipe(outgoing.writeHead(reply.statusCode, reply.headers)),
          () => outgoing.destroy(),
        );
      }),
    );
    const { page } = await visit(`http://${proxy.address}/weir/#token=${TOKEN}`);
    await text(page.locator("#tap")).toContain("No requests yet");
    expect(page.url()).not.toContain(TOKEN);
    await page.getByRole("button", { name: "Forget token" }).click();
    await text(page.locator("#banners")).toContain("need the admin token");
  });

  it("tries, taps and filters requests, whose text stays text", async () => {
    const weir = await proxyTo(
      await backend((reply) => reply.writeHead(200, { "x-note": MARKUP }).end(MARKUP)),
    );
    const { page, drawer } = await visit(weir.adminUrl);
    await text(page.locator("#tap")).toContain("No requests yet");
    await weir.send("/other");
    await page.getByLabel("Path").fill(`/${MARKUP}`);
    await page.keyboard.press("Enter");
    await text(page.locator("#try-reply pre")).toBe(MARKUP);
    await text(page.locator("#tap tbody a")).toBe(`GET /${MARKUP}\nGET /other`);

    await page.getByRole("link", { name: "See its attempts" }).press("/");
    await page.keyboard.type("img");
    await text(page.locator("#tap tbody a")).toBe(`GET /${MARKUP}`);
    await page.locator("#tap tbody tr").click();
    await text(drawer.locator("h3")).toContain(MARKUP);
    expect(await page.locator("main img, dialog img").count()).toBe(0);
  });

  it("puts trouble first among 200 routes and 60 upstreams, and sorts and filters them", async () => {
    const [good, bad] = [await backend(), await backend(503)];
    const numbers = (length: number) => Array.from({ length }, (_, index) => index + 1);
    const weir = await launch({
      upstreams: {
        ...Object.fromEntries(numbers(59).map((n) => [`u${n}`, { hosts: [good.address] }])),
        u60: {
          hosts: [good.address, { address: bad.address, hostname: "birch" }],
          outlier: { consecutive_5xx: 3 },
        },
      },
      routes: numbers(200).map((n) => ({
        name: `r${n}`,
        match: { path: `/${n}` },
        ...(n === 200 ? { respond: { status: 500 } } : { upstream: `u${Math.min(n, 60)}` }),
      })),
    });
    for (const n of [...numbers(59), ...numbers(59), 200]) await weir.send(`/${n}`);
    while (bad.seen.length < 3) await weir.send("/60");
    const { page } = await visit(weir.adminUrl);
    const [host, route] = [page.locator("#hosts .linked"), page.locator("#routes tbody th")];
    await text(host.first()).toMatch(/birch[\s\S]*ejected/);
    await text(route.first()).toBe("r200 100% fail");
    await text(page.locator("#events")).toContain(`birch (${bad.address}) of u60 is ejected`);
    await text(page.locator("#routes thead")).not.toMatch(/Hedges|cache|Limited/);

    await page.getByLabel("Order of routes").selectOption("config");
    await text(route.first()).toBe("r1");
    await page.getByLabel("Filter routes").fill("r199");
    await text(route).toBe("r199");
    await page.getByLabel("Filter hosts").fill("u59");
    await text(page.locator("#hosts .group")).toMatch(/^u59[^\n]*$/);
  });

  it.each([401, 429])("does not call a wave of %i a success", async (status) => {
    const weir = await proxyTo(
      await backend((reply, { url }) => reply.writeHead(url === "/" ? 200 : status).end()),
    );
    for (const path of ["/", "/a", "/a", "/a"]) await weir.send(path);
    await weir.ended(4);
    await weir.clock.advance(1000);
    const { page } = await visit(weir.adminUrl);
    await text(page.locator("#tiles .value.warn")).toBe("25%");
    await text(page.locator("#verdict")).toBe("75% get a 4xx");
  });

  it("headlines an upstream that fails, and not the host that was ejected for it", async () => {
    const weir = await proxyTo([await backend(500), await backend(500)]);
    await traffic(weir, 10);
    const { page } = await visit(weir.adminUrl);
    await text(page.locator("#verdict")).toBe("1 suspect");
    expect(weir.eventsOf("host_ejected")).toHaveLength(1);
  });

  it("opens with a calm line, then with the finding, which leads to a request", async () => {
    let broken = false;
    const weir = await proxyTo(
      await backend((reply, { url }) => reply.writeHead(broken && url.endsWith("invoice") ? 500 : 200).end()),
    );
    const play = async (seconds: number) => {
      const headers = { "user-agent": "billing/2.1" };
      for (let second = 0; second < seconds; second++) {
        const total = weir.exchanges.length + 10;
        for (let id = 0; id < 10; id++)
          await weir.send(`/orders/${id}${id % 2 ? "" : "/invoice"}`, { headers });
        while (weir.exchanges.length < total) await setImmediate();
        await weir.clock.advance(1000);
        await weir.running.services.diagnosis.working;
      }
    };
    await play(20);
    const { page, drawer } = await visit(weir.adminUrl);
    const findings = page.getByRole("region", { name: "Findings" });
    await text(findings).toBe("Nothing stands out.");

    broken = true;
    await play(16);
    await text(findings).toMatch(/^endpoint[\s\S]*of GET \/orders\/\{id\}\/invoice fail with 500/);
    await findings
      .getByRole("link", { name: /^request/ })
      .first()
      .click();
    await text(drawer).toMatch(/Endpoint\s+GET \/orders\/\{id\}\/invoice\s+Caller\s+billing/);
  });

  it("lists what a reload changed, and keeps the values from a stranger", async () => {
    const config = (body: string) => ({
      listen: "127.0.0.1:0",
      admin: "127.0.0.1:0",
      routes: [{ name: "hello", respond: { body } }],
    });
    const weir = await launch(config("before"));
    await weir.running.apply(parseConfig(config(MARKUP)));
    const { page } = await visit(weir.adminUrl);
    await text(page.locator("#events .change")).toBe(`routes.hello.respond.body: before → ${MARKUP}`);
    expect(await page.locator("#hosts-card").isVisible()).toBe(false);
    const stranger = await visit(weir.adminUrl, { extraHTTPHeaders: STRANGER });
    await text(stranger.page.locator("#events .change")).toBe("routes.hello.respond.body");
  });

  it("lists a request in flight, and cancels it", async () => {
    const weir = await proxyTo(await backend(() => {}));
    const reply = weir.send("/export");
    const { page } = await visit(weir.adminUrl);
    await page.getByRole("button", { name: "Cancel GET /export" }).click();
    expect((await reply).cause).toBe("cancelled");
    await text(page.locator("#in-flight")).toContain("No request is in flight");
  });

  it("reports how staging differs, and resets the report", async () => {
    const json = (body: unknown) =>
      backend((reply) =>
        reply.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(body)),
      );
    const weir = await proxyTo(await json({ price: 5 }), {
      upstreams: { staging: { hosts: [(await json({ price: MARKUP })).address] } },
      route: { mirror: { upstream: "staging", compare: true } },
    });
    await weir.send("/item");
    const { page } = await visit(weir.adminUrl);
    await page.locator("summary", { hasText: "type changed" }).click();
    await text(page.locator(".example")).toMatch(/price[\s\S]*5[\s\S]*<img\/src[\s\S]*curl/);
    await page.getByRole("button", { name: "Reset the report of main" }).click();
    await text(page.locator("#mirrors")).toContain("No pair has been compared yet");
  });

  it("fits a narrow screen, and follows the theme of the system until told otherwise", async () => {
    const { weir } = await incident();
    await weir.send(`/${"long".repeat(100)}`);
    const { page } = await visit(weir.adminUrl, {
      viewport: { width: 360, height: 700 },
      colorScheme: "dark",
    });
    await text(page.locator("#tap")).toContain("/long");
    const overflowing = () =>
      [document.documentElement, ...document.querySelectorAll(".card, .scroll, #tap")]
        .filter((box) => box.scrollWidth > box.clientWidth)
        .map((box) => box.id || box.tagName);
    expect(await page.evaluate(overflowing)).toEqual([]);

    const scheme = () => page.evaluate(() => getComputedStyle(document.body).colorScheme);
    expect(await scheme()).toBe("dark");
    await page.getByRole("button", { name: "Switch to the light theme" }).click();
    await page.reload();
    expect(await scheme()).toBe("light");
  });

  it("shows a rejected config until a good one is loaded, and says when the gateway has gone", async () => {
    const config = (status: string) =>
      `listen: 0\nadmin: 0\nroutes: [{ respond: { status: ${status}, body: "\${WORD}" } }]`;
    const file = saveConfig(config("200"));
    const gateway = run(["-c", file], { WORD: "hunter2" });
    await expect.poll(() => gateway.output.stdout).toContain("console on");
    const { page, drawer } = await visit(/console on (http[^"]+)/.exec(gateway.output.stdout)?.[1] ?? "");

    await writeFile(file, config("teapot"));
    await page.getByRole("button", { name: "Reload" }).click();
    await text(page.getByRole("alert")).toMatch(/rejected[\s\S]*old one is still running[\s\S]*teapot/);
    await writeFile(file, config("418"));
    await page.getByRole("button", { name: "Reload" }).click();
    await text(page.getByRole("alert")).toBe("");

    await page.getByRole("link", { name: "Config" }).click();
    await text(drawer).toMatch(/"status": 418,\s+"body": "\$\{WORD\}"/);
    gateway.child.kill("SIGKILL");
    await text(page.locator("#banners")).toContain("The gateway is not answering");
  });

  it("is of no use to a page on another origin", async () => {
    const weir = await proxyTo(await backend(() => {}));
    void weir.send().catch(() => {});
    await expect.poll(() => weir.running.services.records.inFlight.size).toBe(1);
    const site = await backend((reply) => reply.writeHead(200, { "content-type": "text/html" }).end());
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(`http://${site.address}`);
    const results = await page.evaluate(async (admin) => {
      const tries = [
        fetch(`${admin}/api/config`),
        fetch(`${admin}/api/requests?route=main`, { method: "DELETE" }),
        // This one needs no preflight, so only the gateway can stop it.
        fetch(`${admin}/api/try`, { method: "POST", mode: "no-cors", body: '{"path":"/"}' }),
      ];
      return (await Promise.allSettled(tries)).map(({ status }) => status);
    }, weir.adminUrl);
    expect(results.slice(0, 2)).toEqual(["rejected", "rejected"]);
    expect([weir.running.services.records.inFlight.size, weir.exchanges.length]).toEqual([1, 0]);
  });
});
