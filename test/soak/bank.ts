// The application under test: one transfer, written in each of the ways that a user might write it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from 'serverless-tx';
import { entryOf, HURRIED_MS, type Leg, type Transfer } from './workload.ts';

/** Listed under `ignore`: the caller gets it, and the transfer stands. */
export class Flagged extends Error {
  override name = 'Flagged';
}

class Abandoned extends Error {
  override name = 'Abandoned';
}

export type Statement = [text: string, values: unknown[]];
type Query = (...statement: Statement) => Promise<unknown>;

/** One statement that enters these legs and changes their balances. */
export function post(transfer: Transfer, ...legs: Leg[]): Statement {
  const row = (at: number): string => `($1::int, $${at}, adjust($${at + 1}::int, $${at + 2}::int), $${at + 2}::int)`;
  return [
    `insert into entries values ${legs.map((_, index) => row(2 + 3 * index)).join(', ')}`,
    [transfer.id, ...legs.flatMap((leg) => [leg, ...entryOf(transfer, leg)])],
  ];
}

const record = (transfer: Transfer, leg: Leg): Statement => [
  'insert into entries values ($1::int, $2, $3::int, $4::int)',
  [transfer.id, leg, ...entryOf(transfer, leg)],
];

/** Handlers that are still running, and their stray work, which may outlive the answer. */
export const running = new Set<Promise<unknown>>();

function tracked<Value>(work: Promise<Value>): Promise<Value> {
  const forget = (): boolean => running.delete(work);
  running.add(work);
  work.then(forget, forget);
  return work;
}

/** Reads each balance and writes it back, which loses money unless isolation and retry both hold. */
async function rewrite(db: Database, transfer: Transfer): Promise<void> {
  const { rows } = await db.query<{ id: number; balance: number }>(
    'select id, balance from accounts where id in ($1::int, $2::int)',
    [transfer.from, transfer.to],
  );
  for (const leg of ['debit', 'credit'] as const) {
    const [account, amount] = entryOf(transfer, leg);
    const balance = Number(rows.find(({ id }) => id === account)?.balance) + amount;
    db.defer('update accounts set balance = $1::int where id = $2::int', [balance, account]);
  }
  db.defer(...record(transfer, 'debit'));
  db.defer(...record(transfer, 'credit'));
}

async function write(db: Database, transfer: Transfer): Promise<unknown> {
  const now = (...legs: Leg[]): Promise<unknown> => db.query(...post(transfer, ...legs));
  const later = (...legs: Leg[]): void => db.defer(...post(transfer, ...legs));
  switch (transfer.shape) {
    case 'awaited':
      await now('debit');
      return now('credit');
    case 'deferred':
      later('debit');
      return later('credit');
    case 'single':
      return later('debit', 'credit');
    case 'mixed':
      await now('debit');
      return later('credit');
    case 'joined':
      return Promise.all([db.transaction(() => now('debit')), db.transaction(() => now('credit'))]);
    case 'rewritten':
      return rewrite(db, transfer);
    case 'audited':
      later('debit');
      await db.transaction(async () => db.defer(...record(transfer, 'audit')), { propagation: 'requiresNew' });
      return now('credit');
    default: {
      later('debit');
      const charge = async (): Promise<void> => {
        await now('fee');
        later('refund');
        if (transfer.shape === 'undone') throw new Abandoned();
      };
      await db.transaction(charge, { propagation: 'nested' }).catch((error) => {
        if (!(error instanceof Abandoned)) throw error;
      });
      return later('credit');
    }
  }
}

async function run(transfer: Transfer, query: Query, writeLegs: () => Promise<unknown>): Promise<number> {
  const { ending } = transfer;
  if (ending === 'stalls') {
    await query(...post(transfer, 'debit'));
    await sleep(HURRIED_MS + 100);
    await query(...post(transfer, 'credit'));
    // Reached only if timers were held up, as in a frozen process.
    throw new Abandoned();
  }
  await writeLegs();
  if (ending === 'ignored') throw new Flagged();
  if (ending === 'throws') throw new Abandoned();
  if (ending === 'swallows') await query('select 1 / $1::int', [0]).catch(() => {});
  if (ending === 'forgets') tracked(sleep(20).then(() => query(...post(transfer, 'late'))));
  return ending === 'refuses' ? 422 : 201;
}

/** Gives the HTTP status. */
export const perform = (transfer: Transfer, query: Query, writeLegs: () => Promise<unknown>): Promise<number> =>
  tracked(run(transfer, query, writeLegs));

export const performOn = (db: Database, transfer: Transfer): Promise<number> =>
  perform(
    transfer,
    (...statement) => db.query(...statement),
    () => write(db, transfer),
  );
