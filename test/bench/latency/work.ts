import type { Addresses } from '../support/services.ts';

export const ACCOUNTS = 100_000;
export const TELLERS = 10;

/** pgbench's tables at scale 1, and one for the inserts. */
export const SCHEMA = `
  create table branches (bid int primary key, bbalance int, filler char(88));
  create table tellers (tid int primary key, bid int, tbalance int, filler char(84));
  create table accounts (aid int primary key, bid int, abalance int, filler char(84));
  create table history (tid int, bid int, aid int, delta int, mtime timestamp, filler char(22));
  create table events (amount int, note text);
  insert into branches values (1, 0);
  insert into tellers select n, 1, 0 from generate_series(1, ${TELLERS}) n;
  insert into accounts select n, 1, 0, '' from generate_series(1, ${ACCOUNTS}) n;
  analyze`;

export interface Transfer {
  aid: number;
  tid: number;
  bid: number;
  delta: number;
}

export interface Row {
  amount: number;
  note: string;
}

/** One connection's way to do the work. Each call is one transaction. */
export interface Client {
  /** Gives the balance that it read. */
  tpcb?(transfer: Transfer): Promise<unknown>;
  insert(rows: Row[]): Promise<unknown>;
}

export type Connect = (addresses: Addresses) => Client | Promise<Client>;
export type Statement = [text: string, values: unknown[]];

/** The second one is the read. */
export const tpcbStatements = ({ aid, tid, bid, delta }: Transfer): Statement[] => [
  ['update accounts set abalance = abalance + $1 where aid = $2', [delta, aid]],
  ['select abalance from accounts where aid = $1', [aid]],
  ['update tellers set tbalance = tbalance + $1 where tid = $2', [delta, tid]],
  ['update branches set bbalance = bbalance + $1 where bid = $2', [delta, bid]],
  ['insert into history (tid, bid, aid, delta, mtime) values ($1, $2, $3, $4, now())', [tid, bid, aid, delta]],
];

export const insertStatement = ({ amount, note }: Row): Statement => [
  'insert into events (amount, note) values ($1, $2)',
  [amount, note],
];

export async function oneByOne<Item, Result>(items: Item[], run: (item: Item) => PromiseLike<Result>) {
  const results: Result[] = [];
  for (const item of items) results.push(await run(item));
  return results;
}

/** The client of a library that takes SQL as text. */
export function textClient<Result>(
  transaction: (statements: Statement[]) => Promise<Result[]>,
  balanceOf: (result: Result) => unknown,
): Client {
  return {
    tpcb: async (transfer) => balanceOf((await transaction(tpcbStatements(transfer)))[1]),
    insert: (rows) => transaction(rows.map(insertStatement)),
  };
}
