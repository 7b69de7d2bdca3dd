/** Compose's network: a bridge, a namespace for each container, DNS for their names, and published ports. */
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { pipeline } from "node:stream";
import { run } from "./shell.ts";

/** This machine, as containers see it. */
export const GATEWAY = "172.30.0.1";
const HEADER_BYTES = 12;
const TYPE_A = 1;

const ip = (words: string) => run(["ip", ...words.split(" ")]);

/** As Docker's DNS answers: a record for each container of that name, and no IPv6. */
function answer(query: Buffer, addressesOf: (name: string) => string[]) {
  const labels = [];
  let at = HEADER_BYTES;
  for (; query[at] !== 0; at += query[at] + 1)
    labels.push(query.toString("ascii", at + 1, at + 1 + query[at]));
  const known = addressesOf(labels.join(".").toLowerCase());
  const records = (query.readUInt16BE(at + 1) === TYPE_A ? known : []).map((address) =>
    // The question's name, type A, class IN, 600 s, four bytes.
    Buffer.from([0xc0, HEADER_BYTES, 0, TYPE_A, 0, 1, 0, 0, 2, 88, 0, 4, ...address.split(".").map(Number)]),
  );
  const code = known.length > 0 ? 0 : 3;
  const header = Buffer.from([query[0], query[1], 0x85, 0x80 | code, 0, 1, 0, records.length, 0, 0, 0, 0]);
  return Buffer.concat([header, query.subarray(HEADER_BYTES, at + 5), ...records]);
}

export type Network = Awaited<ReturnType<typeof createNetwork>>;

export async function createNetwork() {
  assert(
    process.pid === 1 && Object.keys(networkInterfaces()).length === 0,
    "this changes the network and the mounts, so it runs only in the namespaces that main.ts makes",
  );
  await run(["mount", "-t", "tmpfs", "-o", "mode=755", "run", "/run"]);
  for (const words of [
    "link set lo up",
    "link add name bridge0 up type bridge",
    `addr add ${GATEWAY}/24 dev bridge0`,
  ])
    await ip(words);

  const members: { names: string[]; address: string }[] = [];
  const dns = createSocket("udp4").on("message", (query, from) => {
    // Docker varies the order.
    members.reverse();
    const addressesOf = (name: string) =>
      members.filter(({ names }) => names.includes(name)).map(({ address }) => address);
    dns.send(answer(query, addressesOf), from.port, from.address);
  });
  await once(dns.bind(53, GATEWAY), "listening");

  let last = 1;
  return {
    /** Makes a namespace with the first of the names. */
    async join(names: string[], ports: { host_ip: string; published: string; target: number }[]) {
      const [[name], nth] = [names, ++last];
      const address = GATEWAY.replace(/1$/, String(nth));
      await ip(`netns add ${name}`);
      await ip(`link add name veth${nth} up master bridge0 type veth peer name eth0 netns ${name}`);
      for (const words of [`addr add ${address}/24 dev eth0`, "link set eth0 up", "link set lo up"])
        await ip(`-n ${name} ${words}`);
      members.push({ names, address });
      // As with Docker's proxy, the container sees the bridge as its peer, and not loopback.
      for (const { host_ip, published, target } of ports) {
        const proxy = createServer({ allowHalfOpen: true }, (client) =>
          pipeline(client, connect({ host: address, port: target, allowHalfOpen: true }), client, () => {}),
        );
        await once(proxy.listen(Number(published), host_ip), "listening");
      }
      return address;
    },
  };
}
