/** Takes a host out for maintenance, in every upstream that has it, and puts it back. */
import { formatAddress } from "../../config/schema/addresses.ts";
import type { Host } from "../../upstream/host.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { type AdminApp, type AdminContext, adminApp, refuse } from "../app.ts";
import type { Control } from "../control.ts";
import type { DrainView } from "../views.ts";
import { describeLastHost } from "../words.ts";

const PATH = "/api/hosts/drain";

interface Match {
  readonly upstream: Upstream;
  readonly host: Host;
}

export function drainApi({ services: { upstreams } }: Control): AdminApp {
  /** By its address, or by a name that stands for several. */
  function find(name: string): Match[] {
    const isMeant = ({ label, endpoint }: Host): boolean =>
      label === name ||
      formatAddress({ host: endpoint.name, port: endpoint.port, path: endpoint.path }) === name;
    return [...upstreams].flatMap((upstream) =>
      upstream.hosts.filter(isMeant).map((host) => ({ upstream, host })),
    );
  }

  function known(name: string): Match[] {
    const matches = find(name);
    if (matches.length > 0) return matches;
    return refuse(404, `no upstream has a host "${name}"; give it with its port, as weir status shows it`);
  }

  return adminApp()
    .get(PATH, (c) => c.json(viewOf(known(nameIn(c)))))
    .post(PATH, (c) => {
      const name = nameIn(c);
      const matches = known(name);
      const { last_of } = viewOf(matches);
      if (last_of.length > 0 && c.req.query("force") !== "true")
        refuse(409, `${describeLastHost(name, last_of)} Add force=true to drain it anyway.`);
      upstreams.drain(labelsOf(matches));
      return c.json(viewOf(matches));
    })
    .delete(PATH, (c) => {
      const name = nameIn(c);
      // An address stays drained while DNS does not give it, and can be put back meanwhile.
      const matches = upstreams.isDrained(name) ? find(name) : known(name);
      upstreams.undrain([name, ...labelsOf(matches)]);
      return c.json(viewOf(matches));
    });
}

function nameIn(c: AdminContext): string {
  const name = c.req.query("host") || refuse(400, "name the host, as in ?host=10.0.0.1:8080");
  return name.replace(/^https?:\/\/([^/]+)\/?$/, "$1");
}

function labelsOf(matches: readonly Match[]): string[] {
  return matches.map(({ host }) => host.label);
}

function viewOf(matches: readonly Match[]): DrainView {
  const leaving = new Set(matches.map(({ host }) => host));
  const affected = new Set(matches.flatMap(({ upstream, host }) => (host.drained ? [] : upstream)));
  return {
    hosts: matches.map(({ upstream, host }) => ({
      upstream: upstream.name,
      host: host.label,
      drained: host.drained,
      weight: host.weight,
      in_flight: host.inFlight,
    })),
    last_of: [...affected]
      .filter(({ available }) => available.every((host) => leaving.has(host)))
      .map(({ name }) => name),
  };
}
