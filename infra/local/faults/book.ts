import type { Fault, FaultOptions, NetworkFaults, ServiceFailure, StagedFaultOptions } from './types.ts';

/** What becomes of a request: it loses its connection, gets an error, or (`undefined`) goes on. */
export type Verdict = 'cut' | ServiceFailure | undefined;

export interface Plan {
  before?: () => Promise<Verdict>;
  after?: () => Promise<Verdict>;
}

/** Gives its verdict now or later, and may return a function that tidies up after it. */
type Effect = (decide: (verdict: Verdict) => void) => unknown;

interface Rule<Request> {
  stage: 'request' | 'answer';
  take(request: Request): boolean;
  apply(): Promise<Verdict>;
  end(verdict: Verdict): void;
}

function chain<Request>(rules: Rule<Request>[]): Plan['before'] {
  if (rules.length === 0) return undefined;
  return async () => {
    for (const rule of rules) {
      const verdict = await rule.apply();
      if (verdict) return verdict;
    }
    return undefined;
  };
}

/** The faults that are set and the observers, for any kind of request. */
export class FaultBook<Request> implements NetworkFaults<Request> {
  readonly #rules = new Map<Rule<Request>, { final: boolean }>();
  readonly #observers = new Set<(request: Request) => void>();

  loseRequest(options?: FaultOptions<Request>): Fault {
    return this.endWith('cut', { ...options, stage: 'request' });
  }

  loseAnswer(options?: FaultOptions<Request>): Fault {
    return this.endWith('cut', { ...options, stage: 'answer' });
  }

  delay(ms: number, options: StagedFaultOptions<Request> = {}): Fault {
    return this.#add(options, false, (decide) => {
      const timer = setTimeout(decide, ms, undefined);
      return () => clearTimeout(timer);
    });
  }

  hang(options: StagedFaultOptions<Request> = {}): Fault {
    return this.#add(options, false, () => {});
  }

  observe(listener: (request: Request) => void): () => void {
    this.#observers.add(listener);
    return () => void this.#observers.delete(listener);
  }

  clear(): void {
    for (const rule of this.#rules.keys()) rule.end('cut');
  }

  /** Tells the observers of a request, and says what is to happen to it. */
  plan(request: Request): Plan | undefined {
    for (const observer of this.#observers) observer(request);
    if (this.#rules.size === 0) return undefined;
    const take = (stage: Rule<Request>['stage']): { rules: Rule<Request>[]; ended: boolean } => {
      const rules: Rule<Request>[] = [];
      for (const [rule, { final }] of this.#rules) {
        if (rule.stage !== stage || !rule.take(request)) continue;
        rules.push(rule);
        // Later faults keep their turn for the next request.
        if (final) return { rules, ended: true };
      }
      return { rules, ended: false };
    };
    const first = take('request');
    const [before, after] = [chain(first.rules), chain(first.ended ? [] : take('answer').rules)];
    return before || after ? { before, after } : undefined;
  }

  protected endWith(verdict: Verdict, options: StagedFaultOptions<Request>): Fault {
    return this.#add(options, true, (decide) => decide(verdict));
  }

  #add({ when, times = 1, stage = 'request' }: StagedFaultOptions<Request>, final: boolean, effect: Effect): Fault {
    if (!(times >= 0)) throw new RangeError('A fault\'s "times" must be a count or Infinity.');
    const waiting = new Set<(verdict: Verdict) => void>();
    let hits = 0;
    let ended: { verdict: Verdict } | undefined;
    let reach = (): void => {};
    const reached = new Promise<void>((resolve) => {
      reach = resolve;
    });
    const rule: Rule<Request> = {
      stage,
      take: (request) => hits < times && (!when || when(request)) && ++hits > 0,
      apply: async () => {
        if (ended && !final) return ended.verdict;
        reach();
        let [decide, tidy]: [(verdict: Verdict) => void, unknown] = [() => {}, undefined];
        const verdict = await new Promise<Verdict>((resolve) => {
          decide = resolve;
          waiting.add(decide);
          tidy = effect(decide);
        });
        waiting.delete(decide);
        if (typeof tidy === 'function') tidy();
        return verdict;
      },
      end: (verdict) => {
        ended = { verdict };
        this.#rules.delete(rule);
        for (const decide of waiting) decide(verdict);
      },
    };
    this.#rules.set(rule, { final });
    return {
      get hits(): number {
        return hits;
      },
      reached,
      remove: () => rule.end(undefined),
    };
  }
}
