// The examples of the pages on transactions. They use a table `notes (id int primary key)`.
import {
  CheckedError,
  combine,
  type Database,
  defineInterceptor,
  intercept,
  type Recovery,
  sql,
  Transactional,
} from 'serverless-tx';
import { rolledBack } from 'serverless-tx/testing';

const note = (id: number): ReturnType<typeof sql> => sql`insert into notes values (${id})`;

export async function rules(db: Database): Promise<void> {
  // #region rules
  class LimitExceeded extends Error {}
  class Declined extends CheckedError {}

  const record = db.transactional(
    async (id: number, error: Error): Promise<void> => {
      await db.query(sql`insert into notes values (${id})`);
      throw error;
    },
    { ignore: [LimitExceeded] },
  );

  await Promise.allSettled([
    record(1, new Error()), // rolls back
    record(2, new Declined()), // commits, and throws
    record(3, new LimitExceeded()), // commits, and throws
  ]);
  // #endregion
}

export async function hooks(db: Database, notify: () => void): Promise<void> {
  // #region hooks
  await db.transaction(
    async (tx) => {
      await tx.query(note(1));
      tx.afterCommit(notify); // once, however many attempts it took
    },
    { isolation: 'serializable', retry: true, timeoutMs: 10_000, settings: { 'app.tenant': 'acme' } },
  );
  // #endregion
}

export async function propagation(db: Database): Promise<void> {
  // #region nested
  await db.transaction(async () => {
    for (const id of [1, 1, 2]) {
      // The duplicate undoes its own call, and the transaction goes on.
      await db.transaction(() => db.query(note(id)), { propagation: 'nested' }).catch(() => {});
    }
  });
  // #endregion

  // #region savepoint
  await db.transaction(async (tx) => {
    const point = await tx.savepoint();
    await tx.query(note(3));
    await point.rollback();
    await tx.query(note(4));
  });
  // #endregion
}

export async function byHand(db: Database): Promise<void> {
  // #region begin
  await using tx = await db.begin({ isolation: 'repeatable read' });
  await tx.query(note(1));
  await tx.run(() => db.query(note(2))); // makes it the current transaction
  await tx.commit(); // without this, it rolls back at the end of the block
  // #endregion
}

export async function adopting(db: Database): Promise<void> {
  // #region adopt
  // On the Data API the handle is a string, so this can be another Lambda function.
  const second = (handle: unknown): Promise<unknown> => db.adopt(handle, () => db.query(note(2)));

  await db.transaction(async (tx) => {
    await tx.query(note(1));
    await second(await tx.handle());
  });
  // #endregion
}

export async function units(db: Database): Promise<void> {
  // #region unit
  await db.unitOfWork(async (unit) => {
    const count = sql`select count(*) from notes`;
    await db.one(count, { cache: true });
    await db.one(count, { cache: true }); // from the cache
    unit.clear();
    await db.transaction(() => db.query(note(1)));
    await db.transaction(() => db.query(note(2))); // on the same connection
  });
  // #endregion
}

export async function decorators(db: Database, log: (line: string) => void): Promise<void> {
  // #region decorators
  @Transactional(db)
  class Notes {
    async add(id: number): Promise<void> {
      await db.query(note(id));
    }

    @Transactional(db, { rollbackOnly: true })
    async rehearse(id: number): Promise<void> {
      await this.add(id);
    }
  }
  // #endregion

  // #region interceptor
  const Logged = defineInterceptor((call, proceed) => {
    log(`calling ${String(call.name)}`);
    return proceed();
  });
  const notes = intercept(new Notes(), /^rehearse/, Logged); // or write @Logged
  // #endregion
  await notes.add(1);
  await notes.rehearse(2);
}

export function testing(db: Database): Promise<unknown> {
  // #region rolledBack
  return rolledBack(db, async () => {
    await db.transaction(() => db.query(note(1)));
    return db.one('select id from notes'); // { id: 1 }, which no other connection ever sees
  });
  // #endregion
}

export async function several(orders: Database, billing: Database): Promise<Recovery> {
  // #region combine
  const both = combine([orders, billing], { commit: 'two-phase' });

  await both.transaction(async () => {
    await orders.query(note(1));
    await billing.query(note(2));
  });

  const recovery = await both.recover(); // from a function that runs every minute or so
  // #endregion
  return recovery;
}
