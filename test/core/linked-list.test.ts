import fc from "fast-check";
import { expect, it } from "vitest";
import { LinkedList } from "../../gateway/core/linked-list.ts";

it("holds what a Set would, in the same order, however often an item is removed", () => {
  const property = fc.property(
    fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 60, size: "max" }),
    (steps) => {
      const list = new LinkedList<number>();
      const model = new Set<number>();
      const nodes = [list.add(-1)];
      model.add(-1);
      for (const [item, leaving] of steps.entries()) {
        if (leaving === null) {
          nodes.push(list.add(item));
          model.add(item);
        } else {
          const node = nodes[leaving % nodes.length];
          list.remove(node);
          model.delete(node.item);
        }
        expect([list.size, ...list]).toEqual([model.size, ...model]);
      }
    },
  );
  fc.assert(property, { seed: 5 });
});
