import { posix } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { match } from "../../gateway/config/schema/match.ts";
import { Router } from "../../gateway/routing/router.ts";
import { subjectOf } from "../../gateway/routing/subject.ts";

const pathOf = (...segments: string[]) =>
  fc.array(fc.constantFrom(...segments), { maxLength: 4 }).map((parts) => `/${parts.join("/")}`);
const plainPath = pathOf("a", "b", "ab", "A");
const hostnames = ["x.test", "a.x.test", "y.test"];

const subject = (target: string, authority = "x.test", method = "GET") =>
  subjectOf({ exchange: { method, authority }, request: { target, headers: [] } }, false);

const anyRoute = fc.record({
  kind: fc.constantFrom("prefix", "starts_with", "path", "template", "regex"),
  text: plainPath,
  tail: fc.constantFrom("", "?", ".*", "|/b"),
  ignore_case: fc.boolean(),
  host: fc.constantFrom(undefined, "*.x.test", ...hostnames),
  method: fc.constantFrom(undefined, "GET", "POST"),
});

it("finds the route that a plain scan in order would", () => {
  const property = fc.property(
    fc.array(anyRoute, { maxLength: 12 }),
    plainPath,
    fc.constantFrom(...hostnames),
    (routes, path, hostname) => {
      const expected = routes.findIndex(({ kind, text, tail, ignore_case, host, method }) => {
        const pattern = {
          prefix: text === "/" ? "/.*" : `${text}(/.*)?`,
          starts_with: `${text}.*`,
          path: text,
          template: text.replace(/\bb\b/g, "[^/]+"),
          regex: text + tail,
        }[kind];
        const hostFits =
          host === undefined || host === hostname || (host === "*.x.test" && hostname === "a.x.test");
        return (
          hostFits && method !== "POST" && new RegExp(`^(?:${pattern})$`, ignore_case ? "i" : "").test(path)
        );
      });
      const router = new Router(
        routes.map(({ kind, text, tail, ...rest }, index) => ({
          index,
          match: match.parse({
            ...rest,
            [kind]:
              { regex: text + tail, template: text.replace(/\bb\b/g, (_, at) => `{p${at}}`) }[kind] ?? text,
          }),
        })),
      );
      const found = router.match(subject(path, hostname));
      expect(found === "no_route" ? -1 : found.index).toBe(expected);
    },
  );
  fc.assert(property, { seed: 3, numRuns: 1500 });
});

it("never gives the open route a path that some server resolves into the guarded one", () => {
  const router = new Router([
    { name: "guarded", match: match.parse({ prefix: "/admin" }) },
    { name: "open", match: match.parse({}) },
  ]);
  const servers = [
    (path: string) => new URL(`http://h${path}`).pathname,
    (path: string) => URL.parse(path, "http://h")?.pathname ?? "",
    (path: string) => posix.normalize(decodeURIComponent(path)),
    (path: string) => posix.normalize(decodeURIComponent(path).replaceAll("\\", "/")),
    (path: string) => posix.normalize(decodeURIComponent(path.replace(/;[^/]*/g, ""))),
  ];
  const tricky = pathOf(
    "admin",
    "%61dmin",
    "x",
    "",
    ".",
    "..",
    "%2e%2E",
    "..%2fadmin",
    "..\\admin",
    "..;a",
    "admin;a",
    "x%2f..",
    "%5c..",
  );
  let reachedOpen = 0;
  const property = fc.property(tricky, (path) => {
    if (router.match(subject(path)).name !== "open") return;
    reachedOpen++;
    for (const resolve of servers) expect(resolve(path)).not.toMatch(/^\/admin(\/|$)/);
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
  expect(reachedOpen).toBeGreaterThan(1000);
});
