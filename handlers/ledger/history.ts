import { type Database, sql } from 'serverless-tx';
import { getAccount } from './accounts.ts';
import { Refusal } from './errors.ts';
import type { TransferPage } from './input.ts';
import type { Transfer } from './transfer.ts';

const PAGE_SIZE = 50;

export interface History {
  readonly transfers: (Transfer & { readonly createdAt: Date })[];
  /** The `before` of the next page, or null on the last. */
  readonly next: string | null;
}

interface TransferRow {
  id: string;
  from_account: string;
  to_account: string;
  amount: string;
  created_at: Date;
}

/** One page of the transfers to and from an account, newest first. */
export async function listTransfers(db: Database, { id, before }: TransferPage): Promise<History> {
  const cursor = before ? sql`(select position from ledger.transfers where id = ${before}::uuid)` : undefined;
  // One branch for each index, so that a page costs the same however long the history is.
  const side = (column: string): ReturnType<typeof sql> => sql`(
    select * from ledger.transfers
    where ${sql.identifier(column)} = ${id} ${cursor ? sql`and position < ${cursor}` : sql``}
    order by position desc limit ${PAGE_SIZE + 1}::int)`;
  const { rows } = await db.query<TransferRow>(sql`
    ${side('from_account')} union all ${side('to_account')} order by position desc limit ${PAGE_SIZE + 1}::int`);

  // Only an empty page can hide a wrong id, so only it pays for the checks.
  if (rows.length === 0) {
    await getAccount(db, id);
    if (cursor && !(await db.maybeOne(sql`select 1 as found where ${cursor} is not null`))) {
      throw new Refusal(404, 'unknown_transfer', `There is no transfer "${before}".`);
    }
  }
  const transfers = rows.slice(0, PAGE_SIZE).map((row) => ({
    id: row.id,
    from: row.from_account,
    to: row.to_account,
    amount: Number(row.amount),
    createdAt: row.created_at,
  }));
  return { transfers, next: rows.length > PAGE_SIZE ? (transfers.at(-1)?.id ?? null) : null };
}
