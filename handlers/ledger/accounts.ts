import { type Database, sql } from 'serverless-tx';
import { Refusal, UnknownAccount } from './errors.ts';
import type { NewAccount } from './input.ts';

/** Amounts are cents. */
export interface Account {
  readonly id: string;
  readonly balance: number;
  readonly dailyLimit: number;
  readonly sentToday: number;
}

interface AccountRow {
  id: string;
  balance: string;
  daily_limit: string;
  sent_today: string;
}

export const today = sql`(now() at time zone 'utc')::date`;

// `>=`: a transaction that began before midnight can get its lock after one that began on the next day.
export const sentToday = sql`case when sent_on >= ${today} then sent else 0 end`;

const columns = sql`id, balance, daily_limit, ${sentToday} as sent_today`;

// A bigint arrives as a string. The schema keeps each of these within what a number holds exactly.
function toAccount(row: AccountRow): Account {
  return {
    id: row.id,
    balance: Number(row.balance),
    dailyLimit: Number(row.daily_limit),
    sentToday: Number(row.sent_today),
  };
}

export async function openAccount(db: Database, { id, balance, dailyLimit }: NewAccount): Promise<Account> {
  const row = await db.maybeOne<AccountRow>(sql`
    insert into ledger.accounts (id, balance, daily_limit) values (${id}, ${balance}::bigint, ${dailyLimit}::bigint)
    on conflict (id) do nothing
    returning ${columns}`);
  if (!row) throw new Refusal(409, 'account_exists', `Account "${id}" exists already.`);
  return toAccount(row);
}

export async function getAccount(db: Database, id: string): Promise<Account> {
  const row = await db.maybeOne<AccountRow>(sql`select ${columns} from ledger.accounts where id = ${id}`);
  if (!row) throw new UnknownAccount(id);
  return toAccount(row);
}

/** Locks two accounts until the transaction ends: always in the order of their ids, so transfers cannot deadlock. */
export async function lockAccounts(db: Database, first: string, second: string): Promise<[Account, Account]> {
  const { rows } = await db.query<AccountRow>(sql`
    select ${columns} from ledger.accounts where id in (${first}, ${second}) order by id for no key update`);
  const find = (id: string): Account => {
    const row = rows.find((candidate) => candidate.id === id);
    if (!row) throw new UnknownAccount(id);
    return toAccount(row);
  };
  return [find(first), find(second)];
}
