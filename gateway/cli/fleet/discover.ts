/** From what `--admin` says to the gateways behind it, each counted once. */
import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import type { StatusView } from "../../admin/views.ts";
import { AdminClient, AdminError } from "../admin-client.ts";
import { Fleet } from "./fleet.ts";

/** A replica that hangs must not hold up the news of the others for long. */
const ROLL_CALL_MS = 10_000;

type Resolve = (name: string) => Promise<LookupAddress[]>;
type Contact = { readonly client: AdminClient; readonly family?: number } & (
  | { readonly id: string; readonly error?: undefined }
  | { readonly id?: undefined; readonly error: AdminError }
);

export async function discover(
  addresses: readonly string[],
  resolve: Resolve = (name) => lookup(name, { all: true }),
): Promise<Fleet> {
  const names = await Promise.all(
    [...new Set(addresses)].map(async (address) => {
      const client = new AdminClient(address);
      // A name that does not resolve fails again when it is asked, and is reported then.
      return { address, client, found: await resolve(client.hostname).catch(() => []) };
    }),
  );
  const [only] = names;
  if (names.length === 1 && only !== undefined && only.found.length <= 1) return new Fleet([only.client]);

  const contacts = await Promise.all(
    names.map(async ({ address, client, found }) => {
      if (found.length <= 1) return [await call(client)];
      const each = await Promise.all(found.map((at) => call(new AdminClient(address, at), at.family)));
      return withoutUnusedFamily(each);
    }),
  );
  const distinct = contacts
    .flat()
    .filter(({ id, client }, nth, all) =>
      all.slice(0, nth).every((other) => (id ? other.id !== id : other.client.name !== client.name)),
    );
  const [first] = distinct;
  if (distinct.length === 1 && first?.error) throw first.error;
  if (distinct.length === 1 && only !== undefined) return new Fleet([only.client]);
  return new Fleet(
    distinct.flatMap(({ client, error }) => (error ? [] : [client])),
    distinct.flatMap(({ client, error }) => (error ? [{ replica: client.name, reason: error.reason }] : [])),
  );
}

async function call(client: AdminClient, family?: number): Promise<Contact> {
  try {
    const status = await client.json<StatusView>("/api/status?routes=0", "started_at", "GET", ROLL_CALL_MS);
    // Earlier releases give no id.
    const id = status.id ?? JSON.stringify([status.started_at, status.listeners?.map(({ url }) => url)]);
    return { client, family, id };
  } catch (error) {
    if (!(error instanceof AdminError)) throw error;
    return { client, family, error };
  }
}

/**
 * A name such as `localhost` has an address in each family, and a gateway mostly listens on one. So a family
 * that is wholly silent is no missing replica, unless it has more addresses than the other.
 */
function withoutUnusedFamily(contacts: readonly Contact[]): readonly Contact[] {
  const v4 = contacts.filter(({ family }) => family === 4);
  const v6 = contacts.filter(({ family }) => family !== 4);
  const isUnused = (some: Contact[], others: Contact[]): boolean =>
    some.length <= others.length && some.every(({ error }) => error);
  if (isUnused(v6, v4)) return v4;
  return isUnused(v4, v6) ? v6 : contacts;
}
