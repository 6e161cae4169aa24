import { randomBytes } from 'node:crypto';
import { invalid, Refusal } from '../http/service.ts';
import type { Limits } from '../limits.ts';
import type { SessionPool } from '../postgres/pool.ts';
import type { Session } from '../postgres/session.ts';
import type { Login } from '../postgres/upstream.ts';
import { databaseError } from './errors.ts';

interface Transaction {
  session: Session;
  user: string;
  busy: boolean;
  idleTimer: NodeJS.Timeout;
  lifeTimer: NodeJS.Timeout;
}

const ID_BYTES = 138;
const ID_FORM = /^[A-Za-z0-9+/]{184}$/;

/** The open transactions, each holding a session, by id. */
export class Transactions {
  readonly #pool: SessionPool;
  readonly #limits: Limits;
  readonly #open = new Map<string, Transaction>();
  #beginning = 0;

  constructor(pool: SessionPool, limits: Limits) {
    this.#pool = pool;
    this.#limits = limits;
  }

  async begin(login: Login): Promise<string> {
    const { openTransactions, idleTransactionMs, transactionMs } = this.#limits;
    if (this.#open.size + this.#beginning >= openTransactions) {
      throw new Refusal(
        429,
        'ThrottlingException',
        `The local stack holds at most ${openTransactions} open transactions.`,
      );
    }
    this.#beginning++;
    const [session] = await this.#pool.take(login, (taken) => taken.command('begin')).finally(() => this.#beginning--);
    const id = randomBytes(ID_BYTES).toString('base64');
    const transaction: Transaction = {
      session,
      user: login.user,
      busy: false,
      idleTimer: setTimeout(() => transaction.busy || session.destroy(), idleTransactionMs).unref(),
      lifeTimer: setTimeout(() => session.destroy(), transactionMs).unref(),
    };
    this.#open.set(id, transaction);
    session.onEnd = () => void this.#close(id);
    if (!session.alive) await this.#close(id);
    return id;
  }

  /** Runs one call in a transaction. A second call meanwhile is refused, not queued. */
  async use<Value>(id: unknown, login: Login, work: (session: Session) => Promise<Value>): Promise<Value> {
    const transaction = this.#claim(id, login);
    try {
      return await work(transaction.session);
    } finally {
      transaction.busy = false;
      if (transaction.session.alive) transaction.idleTimer.refresh();
    }
  }

  /** PostgreSQL takes COMMIT in an aborted transaction as a rollback, and the service does not tell. */
  async end(id: unknown, login: Login, how: 'commit' | 'rollback'): Promise<void> {
    const { session } = this.#claim(id, login);
    await session.command(how).finally(() => this.#close(String(id)));
  }

  #claim(id: unknown, login: Login): Transaction {
    if (typeof id !== 'string' || !ID_FORM.test(id)) throw invalid('Invalid transaction ID');
    const transaction = this.#open.get(id);
    if (transaction?.user !== login.user) {
      throw new Refusal(404, 'TransactionNotFoundException', `Transaction ${id} is not found`);
    }
    if (transaction.busy) throw databaseError('Transaction is still running a query');
    transaction.busy = true;
    return transaction;
  }

  async #close(id: string): Promise<void> {
    const transaction = this.#open.get(id);
    if (!transaction) return;
    this.#open.delete(id);
    clearTimeout(transaction.idleTimer);
    clearTimeout(transaction.lifeTimer);
    await this.#pool.release(transaction.session);
  }
}
