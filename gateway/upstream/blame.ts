/** Whose fault a failed attempt is. Nothing else decides that, and only a host's own faults eject it. */
import { CAUSES, type Cause, type Suspect } from "../core/causes.ts";

export interface Circumstances {
  /** The host had sent its head. */
  readonly answered: boolean;
  /** The host owed bytes: its head, or the rest of a body of stated length. */
  readonly owedBytes: boolean;
  /** The part of the route's timeout that this attempt had. */
  readonly shareOfTimeout: number;
  /** The host had all of the request that the client had sent, but that was not all of it. */
  readonly awaitedClient: boolean;
  /** How long, in all, the client's reading held the reply back. */
  readonly heldBackMs: number;
  /** The time that weir lost during the attempt. */
  readonly lostMs: number;
  /** weir was out of memory, buffers or descriptors. */
  readonly shortage: boolean;
  /** The request had more headers than servers commonly take, or the host refused it as too much. */
  readonly excessive: boolean;
  /** Another host has lately answered the same method in well under the time that this one had. */
  readonly peersInTime: boolean;
  /** A reload has cut the timeout that ran out, and no host has since shown that it can be met. */
  readonly unprovenTimeout: boolean;
  /** The host does not have the gRPC method, and no other is known to. */
  readonly unknownMethod: boolean;
}

/** Any reply meets moments of back-pressure. No server hangs up over less than this. */
const HOSTS_PATIENCE_MS = 250;

const TIMEOUTS: readonly Cause[] = ["connect_timeout", "timeout", "per_try_timeout", "idle_timeout"];

type Rule = readonly [causes: readonly Cause[], when: (it: Circumstances) => boolean, suspect: Suspect];

/**
 * The first rule that fits decides; with none, the table of causes does. No rule excuses a timeout
 * for time that weir lost, because time limits do not count that time at all.
 */
// biome-ignore format: a table reads best in columns
const RULES: readonly Rule[] = [
  [["reset", "overloaded"],     (it) => it.shortage,                         "gateway"],
  // A server is right to hang up on a request that it cannot take, and on a peer that keeps it waiting.
  [["reset", "protocol_error"], (it) => it.excessive && !it.answered,        "client"],
  [["reset"],                   (it) => it.awaitedClient,                    "client"],
  [["reset"],                   (it) => it.heldBackMs >= HOSTS_PATIENCE_MS,  "client"],
  [["reset"],                   (it) => it.lostMs >= HOSTS_PATIENCE_MS,      "gateway"],
  [TIMEOUTS,                    (it) => it.unprovenTimeout,                  "change"],
  // Earlier attempts used up the time before this host had a fair share of it.
  [["timeout"],                 (it) => it.shareOfTimeout < 0.5,             "upstream"],
  // A stream may be quiet by design.
  [["idle_timeout"],            (it) => !it.owedBytes,                       "upstream"],
  // Clients choose their deadlines, so a missed one proves nothing by itself.
  [["deadline_exceeded"],       (it) => it.awaitedClient,                    "client"],
  [["deadline_exceeded"],       (it) => it.peersInTime && it.owedBytes,      "host"],
  // It is gRPC's 404, which any client can ask for.
  [["upstream_error"],          (it) => it.unknownMethod,                    "client"],
];

export function blame(cause: Cause, circumstances: Circumstances): Suspect {
  const rule = RULES.find(([causes, when]) => causes.includes(cause) && when(circumstances));
  return rule?.[2] ?? CAUSES[cause].fault;
}
