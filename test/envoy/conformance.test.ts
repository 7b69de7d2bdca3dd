/**
 * The same Envoy file, byte for byte, and the same scripted hosts, first under weir and then under Envoy.
 * Compared: what the client got, what each host saw, the access log and the counters.
 */
import { judge } from "./judge/judge.ts";
import { accessLogs } from "./scenarios/access-logs.ts";
import { balancing } from "./scenarios/balancing.ts";
import { bodies } from "./scenarios/bodies.ts";
import { cors } from "./scenarios/cors.ts";
import { deadlines } from "./scenarios/deadlines.ts";
import { differences } from "./scenarios/differences.ts";
import { ejection } from "./scenarios/ejection.ts";
import { faults } from "./scenarios/faults.ts";
import { grpcHealth } from "./scenarios/grpc-health.ts";
import { grpcWeb } from "./scenarios/grpc-web.ts";
import { headers } from "./scenarios/headers.ts";
import { limits } from "./scenarios/limits.ts";
import { localReplies } from "./scenarios/local-replies.ts";
import { matching } from "./scenarios/matching.ts";
import { mirroring } from "./scenarios/mirroring.ts";
import { placement } from "./scenarios/placement.ts";
import { protocols } from "./scenarios/protocols.ts";
import { retries } from "./scenarios/retries.ts";
import { rewriting } from "./scenarios/rewriting.ts";
import { schemes } from "./scenarios/schemes.ts";
import { timeouts } from "./scenarios/timeouts.ts";

judge("matching", matching);
judge("rewrites and redirects", rewriting);
judge("headers", headers);
judge("local replies", localReplies);
judge("retries", retries);
judge("timeouts", timeouts);
judge("gRPC deadlines", deadlines);
judge("ejection", ejection);
judge("balancing, breakers and health checks", balancing);
judge("gRPC health checks", grpcHealth);
judge("priorities, hash cookies and pipes", placement);
judge("schemes", schemes);
judge("rate limits", limits);
judge("mirroring", mirroring);
judge("compression and buffering", bodies);
judge("CORS", cors);
judge("fault injection", faults);
judge("TLS, HTTP/2 and WebSocket", protocols);
judge("gRPC-Web", grpcWeb);
judge("access logs", accessLogs);
judge("differences", differences);
