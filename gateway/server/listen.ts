import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import type { KeyPath } from "../config/problems.ts";
import { type Address, formatAddress } from "../config/schema/addresses.ts";

/** A valid config that cannot run on this machine. The message is ready for the user. */
export class StartError extends Error {
  override readonly name = "StartError";
  readonly key: KeyPath;

  constructor(key: KeyPath, message: string) {
    super(message);
    this.key = key;
  }
}

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: "is in use; stop what holds it, or choose another port",
  EACCES: "needs more rights than this user has; choose a port above 1023",
  EADDRNOTAVAIL: "is not an address of this machine",
  ENOTFOUND: "does not resolve",
};

/** Returns the address with the port that was really bound. `key` is where the config names it. */
export async function listen(server: Server, address: Address, key: KeyPath): Promise<Address> {
  try {
    await once(server.listen({ ...address, backlog: 4096 }), "listening");
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw new StartError(key, `${formatAddress(address)} ${REASONS[code] ?? `cannot be used: ${message}`}`);
  }
  return { host: address.host, port: (server.address() as AddressInfo).port };
}

/** A URL that reaches the address from this machine. */
export function urlOf(scheme: string, { host, port }: Address): string {
  const reachable = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
  return `${scheme}://${formatAddress({ host: reachable, port })}`;
}
