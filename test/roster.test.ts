import fc from "fast-check";
import { expect, it } from "vitest";
import { Roster } from "../gateway/roster.ts";

it("holds what a Set would, in the same order, however often an item is removed", () => {
  const property = fc.property(
    fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 60, size: "max" }),
    (steps) => {
      const roster = new Roster<number>();
      const model = new Set<number>();
      const seats = [roster.add(-1)];
      model.add(-1);
      for (const [item, leaving] of steps.entries()) {
        if (leaving === null) {
          seats.push(roster.add(item));
          model.add(item);
        } else {
          const seat = seats[leaving % seats.length];
          roster.remove(seat);
          model.delete(seat.item);
        }
        expect([roster.size, ...roster]).toEqual([model.size, ...model]);
      }
    },
  );
  fc.assert(property, { seed: 5 });
});
