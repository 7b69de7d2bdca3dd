import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import type { KeyPath } from "../config/problems.ts";
import { type Address, formatAddress } from "../config/schema/addresses.ts";
import { clearPath } from "./socket-file.ts";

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

const SOCKET_REASONS: Readonly<Record<string, string>> = {
  EACCES: "is in a folder that this user may not write to",
  EROFS: "is on a read-only file system; mount a volume there",
};

/** Returns the address with the port that was really bound. `key` is where the config names it. */
export async function listen(server: Server, address: Address, key: KeyPath): Promise<Address> {
  const { host, port, path } = address;
  try {
    if (path !== undefined) await clearPath(path);
    await once(
      server.listen({ ...(path === undefined ? { host, port } : { path }), backlog: 4096 }),
      "listening",
    );
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    const reason = (path === undefined ? REASONS : SOCKET_REASONS)[code];
    throw new StartError(key, `${formatAddress(address)} ${reason ?? `cannot be used: ${message}`}`);
  }
  return path === undefined ? { host, port: (server.address() as AddressInfo).port } : address;
}

/** A URL that reaches the address from this machine. */
export function urlOf(scheme: string, address: Address): string {
  const { host, port, path } = address;
  if (path !== undefined) return formatAddress(address);
  const reachable = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
  return `${scheme}://${formatAddress({ host: reachable, port })}`;
}
