import { createHash } from 'node:crypto';

/** A stream of numbers that depends on its labels alone. */
export class Random {
  #state: number;

  constructor(...labels: (string | number)[]) {
    this.#state = createHash('sha1').update(labels.join('/')).digest().readUInt32BE() || 1;
  }

  /** From 0 up to, and not including, `limit`. */
  below(limit: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * limit);
  }

  chance(percent: number): boolean {
    return this.below(1_000_000) < percent * 10_000;
  }

  weighted<Key extends string>(weights: Record<Key, number>): Key {
    const keys = Object.keys(weights) as Key[];
    let left = this.below(keys.reduce((sum, key) => sum + weights[key], 0));
    return keys.find((key) => {
      left -= weights[key];
      return left < 0;
    }) as Key;
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.flatMap(() => left.splice(this.below(left.length), 1));
  }
}
