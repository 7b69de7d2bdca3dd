import { explainWithdrawal, type Withdrawal } from "../../core/withdrawal.ts";
import { type AdminApp, adminApp, refuse } from "../app.ts";
import type { Control } from "../control.ts";
import type { WithdrawalView } from "../views.ts";

export function withdrawalView(withdrawal: Withdrawal): WithdrawalView {
  return { ...withdrawal, why: explainWithdrawal(withdrawal) };
}

/** Puts an upstream back into the splits that it was withdrawn from, or into one `route`'s. */
export function splitsApi({ services: { splitGuards } }: Control): AdminApp {
  return adminApp().post("/api/splits/restore", (c) => {
    const { upstream, route, ...others } = c.req.query();
    // A `route` that was misspelt, and so ignored, would restore it everywhere.
    for (const name of Object.keys(others)) refuse(400, `"${name}" is not one of upstream, route`);
    if (!upstream) refuse(400, 'name the "upstream" to restore');
    const guards = [...splitGuards].filter(
      ({ route: { name, split } }) =>
        name === (route ?? name) && split?.some((share) => share.upstream === upstream),
    );
    if (guards.length === 0) {
      const where = route === undefined ? "" : ` named "${route}"`;
      refuse(404, `no route${where} has split_guard and an upstream named "${upstream}"`);
    }
    const restored = guards.filter((guard) => guard.restore("operator", upstream).length > 0);
    return c.json({ restored: restored.map((guard) => guard.route.name) });
  });
}
