/**
 * The same Envoy file, byte for byte, and the same scripted hosts, first under weir and then under Envoy.
 * Compared: what the client got, what each host saw, the access log and the counters.
 */
import { judge } from "./judge/judge.ts";
import { accessLogs } from "./scenarios/access-logs.ts";
import { differences } from "./scenarios/differences.ts";
import { cors, faults, limits, mirroring } from "./scenarios/filters.ts";
import { headers } from "./scenarios/headers.ts";
import { balancing, ejection } from "./scenarios/hosts.ts";
import { localReplies } from "./scenarios/local-replies.ts";
import { protocols } from "./scenarios/protocols.ts";
import { retries, timeouts } from "./scenarios/retries.ts";
import { matching, rewriting } from "./scenarios/routing.ts";

judge("matching", matching);
judge("rewrites and redirects", rewriting);
judge("headers", headers);
judge("local replies", localReplies);
judge("retries", retries);
judge("timeouts", timeouts);
judge("ejection", ejection);
judge("balancing, breakers and health checks", balancing);
judge("rate limits", limits);
judge("mirroring", mirroring);
judge("CORS", cors);
judge("fault injection", faults);
judge("TLS, HTTP/2 and WebSocket", protocols);
judge("access logs", accessLogs);
judge("differences", differences);
