export type Unsubscribe = () => void;

/** Hands each item to its observers in turn. One that throws harms neither the others nor the request. */
export class Emitter<Item> {
  #observers: readonly ((item: Item) => void)[] = [];
  readonly #onError: (error: unknown) => void;

  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  subscribe(observer: (item: Item) => void): Unsubscribe {
    this.#observers = [...this.#observers, observer];
    return () => {
      this.#observers = this.#observers.filter((other) => other !== observer);
    };
  }

  emit(item: Item): void {
    for (const observer of this.#observers) {
      try {
        observer(item);
      } catch (error) {
        this.#onError(error);
      }
    }
  }
}
