import { and, type Column, desc, eq, lt, type SQLWrapper } from 'drizzle-orm';
import { bigint, pgSchema, text, timestamp, unionAll, uuid } from 'drizzle-orm/pg-core';
import type { Database } from 'serverless-tx';
import { createDrizzle } from 'serverless-tx/drizzle';
import { accountReader } from './accounts.ts';
import { Refusal } from './errors.ts';
import type { TransferPage } from './input.ts';
import type { Transfer } from './transfer.ts';

const PAGE_SIZE = 50;

export interface History {
  readonly transfers: (Transfer & { readonly createdAt: Date })[];
  /** The `before` of the next page, or null on the last. */
  readonly next: string | null;
}

const transfers = pgSchema('ledger').table('transfers', {
  id: uuid().primaryKey(),
  position: bigint({ mode: 'bigint' }).notNull(),
  from: text('from_account').notNull(),
  to: text('to_account').notNull(),
  amount: bigint({ mode: 'number' }).notNull(),
  createdAt: timestamp('created_at', { withTimezone: true }).notNull(),
});

/** Reads one page of the transfers to and from an account, newest first. */
export function historyReader(db: Database): (page: TransferPage) => Promise<History> {
  const drizzle = createDrizzle(db);
  const getAccount = accountReader(db);
  const positionOf = (id: string): SQLWrapper & PromiseLike<unknown[]> =>
    drizzle.select({ position: transfers.position }).from(transfers).where(eq(transfers.id, id));

  return async ({ id, before }): Promise<History> => {
    const older = before ? lt(transfers.position, positionOf(before)) : undefined;
    // One branch for each index, so that a page costs the same however long the history is.
    const side = (column: Column) =>
      drizzle
        .select()
        .from(transfers)
        .where(and(eq(column, id), older))
        .orderBy(desc(transfers.position))
        .limit(PAGE_SIZE + 1);
    const rows = await unionAll(side(transfers.from), side(transfers.to))
      .orderBy(desc(transfers.position))
      .limit(PAGE_SIZE + 1);

    // Only an empty page can hide a wrong id, so only it pays for the checks.
    if (rows.length === 0) {
      await getAccount(id);
      if (before && (await positionOf(before)).length === 0) {
        throw new Refusal(404, 'unknown_transfer', `There is no transfer "${before}".`);
      }
    }
    const page = rows.slice(0, PAGE_SIZE).map(({ position, ...transfer }) => transfer);
    return { transfers: page, next: rows.length > PAGE_SIZE ? (page.at(-1)?.id ?? null) : null };
  };
}
