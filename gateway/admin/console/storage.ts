export interface Remembered {
  get(): string | undefined;
  set(value: string | undefined): void;
}

/** A value shared by this origin's tabs. Where the browser forbids storage, it lasts as long as the page. */
export function remembered(key: string): Remembered {
  let unstored: string | undefined;
  return {
    get() {
      try {
        return unstored ?? localStorage.getItem(key) ?? undefined;
      } catch {
        return unstored;
      }
    },
    set(value) {
      unstored = undefined;
      try {
        if (value === undefined) localStorage.removeItem(key);
        else localStorage.setItem(key, value);
      } catch {
        unstored = value;
      }
    },
  };
}
