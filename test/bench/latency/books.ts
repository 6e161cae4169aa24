import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import type { Services } from '../support/services.ts';
import { ACCOUNTS, type Row, TELLERS, type Transfer } from './work.ts';

/** Makes up the work, and knows what the database must hold once it is done. */
export class Books {
  readonly #balances = new Map<number, number>();
  readonly #totals = { transfers: 0, moved: 0, rows: 0, amounts: 0 };

  /** `balance` is what the transaction must read. Deltas are positive, so that no two mistakes cancel out. */
  transfer(): Transfer & { balance: number } {
    const [aid, tid, delta] = [ACCOUNTS, TELLERS, 5000].map((most) => randomInt(most) + 1);
    const balance = (this.#balances.get(aid) ?? 0) + delta;
    this.#balances.set(aid, balance);
    this.#totals.transfers++;
    this.#totals.moved += delta;
    return { aid, tid, bid: 1, delta, balance };
  }

  rows(count: number): Row[] {
    return Array.from({ length: count }, () => {
      const amount = randomInt(1, 100);
      this.#totals.rows++;
      this.#totals.amounts += amount;
      return { amount, note: `payment ${this.#totals.rows}` };
    });
  }

  /** Reads over another connection, so only what is committed counts. */
  async audit(admin: Services['admin']): Promise<void> {
    const { transfers, moved, rows, amounts } = this.#totals;
    const expected = {
      'sum(abalance) from accounts': moved,
      'sum(tbalance) from tellers': moved,
      'sum(bbalance) from branches': moved,
      'sum(delta) from history': moved,
      'count(*) from history': transfers,
      'count(*) from events': rows,
      'sum(amount) from events': amounts,
    };
    for (const [query, wanted] of Object.entries(expected)) {
      const [{ found }] = await admin(`select (select ${query}) as found`);
      assert.equal(Number(found), wanted, `A contender did not do its work: ${query} is ${found}, not ${wanted}.`);
    }
  }
}
