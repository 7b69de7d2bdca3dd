/** A token that weir has no keys to check fails in weir, but the fault is that of the server with the keys. */
import { isExchange, type Suspicion } from "../suspicion.ts";

export function blameIssuer(suspicion: Suspicion): Suspicion | undefined {
  if (suspicion.reason !== "auth_unavailable") return undefined;
  const issuer = suspicion.examples.filter(isExchange).find(({ auth }) => auth?.issuer)?.auth?.issuer;
  if (issuer === undefined) return undefined;
  const remarks = `weir has never had the signing keys from ${issuer}. The log's jwks_failed events say why.`;
  return { ...suspicion, kind: "host", suspect: issuer, remarks };
}
