// What each call is asked to do. It follows from the seed and the call's number, so the checker needs no record of it.
import { Random } from './random.ts';

export const ACCOUNTS = 20_000;
export const OPENING_BALANCE = 1_000_000;
/** Some transfers crowd onto these few, for deadlocks and serialization failures. */
const HOT_ACCOUNTS = 6;

// `entries` has no key: a write that is applied twice must show, and not be refused.
export const SCHEMA = `
  create table accounts (id int primary key, balance int not null) with (fillfactor = 50);
  insert into accounts select n, ${OPENING_BALANCE} from generate_series(0, ${ACCOUNTS - 1}) n;
  create table entries (transfer int not null, leg text not null, account int not null, amount int not null);
  create function adjust(account int, amount int) returns int language plpgsql as
    'begin update accounts set balance = balance + amount where id = account; return account; end';
  analyze accounts`;

const HOSTS = { middy: 24, lambda: 24, fetch: 24, hono: 24, none: 4 };
const SHAPES = { awaited: 20, deferred: 20, single: 20, mixed: 10, joined: 10, nested: 7, undone: 7, audited: 6 };
const ENDINGS = { succeeds: 80, ignored: 5, throws: 4, refuses: 4, swallows: 2, forgets: 2, stalls: 3 };

export type Leg = 'debit' | 'credit' | 'fee' | 'refund' | 'audit' | 'late';

export interface Transfer {
  id: number;
  from: number;
  to: number;
  amount: number;
  /** `none` is one statement outside any transaction. */
  host: keyof typeof HOSTS;
  shape: keyof typeof SHAPES | 'rewritten';
  ending: keyof typeof ENDINGS;
  /** Whether the deadline is so near that it may fall anywhere in the call. */
  hurried: boolean;
  remainingMs: number;
}

export interface Workload {
  seed: number;
  /** Calls from this number on meet no fault and no near deadline. */
  count: number;
  /** A broken stand-in for part of the library, which the checker must catch. */
  broken?: 'three-hooks' | 'sdk-retries' | undefined;
}

export const HURRIED_MS = 400;

export function transferOf({ seed, count, broken }: Workload, id: number): Transfer {
  const random = new Random(seed, 'transfer', id);
  const host = broken === 'three-hooks' ? 'middy' : random.weighted(HOSTS);
  // Only the wrappers can run a handler again.
  const rewritten = (host === 'lambda' || host === 'fetch') && random.chance(15);
  const accounts = rewritten && random.chance(8) ? HOT_ACCOUNTS : ACCOUNTS;
  const from = random.below(accounts);
  const to = (from + 1 + random.below(accounts - 1)) % accounts;
  const drawn = random.weighted(ENDINGS);
  const ending = host === 'none' || (drawn === 'stalls' && id >= count) ? 'succeeds' : drawn;
  const hurried = host !== 'none' && id < count && (ending === 'stalls' || random.chance(5));
  const usual = broken === 'three-hooks' ? 'awaited' : host === 'none' ? 'single' : random.weighted(SHAPES);
  const remainingMs = !hurried ? 30_000 : ending === 'stalls' ? HURRIED_MS : 20 + random.below(4 * HURRIED_MS);
  const shape = rewritten ? 'rewritten' : usual;
  return { id, from, to, amount: 1 + random.below(500), host, shape, ending, hurried, remainingMs };
}

/** The account and the amount of one entry. */
export function entryOf({ from, to, amount }: Transfer, leg: Leg): [account: number, amount: number] {
  const entries: Record<Leg, [number, number]> = {
    debit: [from, -amount],
    credit: [to, amount],
    fee: [from, -1],
    refund: [to, 1],
    audit: [from, 0],
    late: [to, 1],
  };
  return entries[leg];
}

/** The entries of the transfer's own transaction, once it has committed. */
export const legsOf = ({ shape }: Transfer): Leg[] =>
  shape === 'nested' ? ['debit', 'credit', 'fee', 'refund'] : ['debit', 'credit'];

export const mayCommit = ({ ending }: Transfer): boolean => ['succeeds', 'ignored', 'forgets'].includes(ending);
