import { Session } from './session.ts';
import type { Login, Upstream } from './upstream.ts';

const IDLE_MS = 5000;

/** Keeps sessions between requests, apart for each login. The server's `max_connections` is the only bound. */
export class SessionPool {
  readonly #upstream: Upstream;
  readonly #parameters: Record<string, string>;
  readonly #idle = new Map<string, { session: Session; timer: NodeJS.Timeout }[]>();
  readonly #keys = new Map<Session, string>();

  /** `parameters` are the settings that each session starts with, and returns to. */
  constructor(upstream: Upstream, parameters: Record<string, string>) {
    this.#upstream = upstream;
    this.#parameters = parameters;
  }

  /** Runs `work` on a session, which is reset afterwards. */
  async use<Value>(login: Login, work: (session: Session) => Promise<Value>): Promise<Value> {
    const [session, value] = await this.take(login, work);
    await this.release(session);
    return value;
  }

  /** Runs `work` on a session, which is the caller's to release if `work` succeeds. */
  async take<Value>(login: Login, work: (session: Session) => Promise<Value>): Promise<[Session, Value]> {
    const key = JSON.stringify([login.user, login.password, login.database ?? this.#upstream.database]);
    for (;;) {
      const kept = this.#idle.get(key)?.pop();
      clearTimeout(kept?.timer);
      if (kept && !kept.session.alive) continue;
      const session = kept?.session ?? new Session(await this.#upstream.open(login, this.#parameters), this.#upstream);
      this.#keys.set(session, key);
      session.untouched = true;
      try {
        return [session, await work(session)];
      } catch (error) {
        const diedWhileKept = kept && !session.alive && session.untouched;
        await this.release(session);
        if (!diedWhileKept) throw error;
      }
    }
  }

  /** Never fails: the request's outcome is settled by now. */
  async release(session: Session): Promise<void> {
    session.onEnd = undefined;
    await session.reset().catch(() => session.destroy());
    const key = this.#keys.get(session);
    this.#keys.delete(session);
    if (key === undefined || !session.alive) return;
    const idle = this.#idle.get(key) ?? [];
    this.#idle.set(key, idle);
    // Timers fire in order and `take` pops the newest, so the one that is due is the first.
    idle.push({ session, timer: setTimeout(() => idle.shift()?.session.destroy(), IDLE_MS).unref() });
  }

  /** Ends every session, idle or not. The pool stays usable. */
  cut(): void {
    for (const { session, timer } of [...this.#idle.values()].flat()) {
      clearTimeout(timer);
      session.destroy();
    }
    this.#idle.clear();
    for (const session of this.#keys.keys()) session.destroy();
  }
}
