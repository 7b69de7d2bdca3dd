/** The filters that guard access, judged as in conformance.test.ts. */
import { judge } from "./judge/judge.ts";
import { extAuthz } from "./scenarios/ext-authz.ts";
import { extAuthzGrpc, guardDifferences } from "./scenarios/ext-authz-grpc.ts";
import { guardedReading } from "./scenarios/guarded-reading.ts";
import { jwtAuthn } from "./scenarios/jwt-authn.ts";
import { rbac } from "./scenarios/rbac.ts";

judge("ext_authz over HTTP", extAuthz);
judge("ext_authz over gRPC", extAuthzGrpc);
judge("jwt_authn", jwtAuthn);
judge("rbac", rbac);
judge("how guards read a request", guardedReading);
judge("differences", guardDifferences);
