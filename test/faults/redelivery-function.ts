// A payment function and the consumer of its messages. A test imports them, or bundles this file and forks it.
import { createDatabase, sql } from 'serverless-tx';
import { idempotency } from 'serverless-tx/idempotency';
import { processBatch, transactionalHandler } from 'serverless-tx/lambda';
import { createOutbox } from 'serverless-tx/outbox';

export const TABLES = `
  create table accounts (id int primary key, balance int not null);
  insert into accounts values (1, 0), (2, 0);
  create table transfers (id text not null, message uuid not null);
  create table receipts (transfer text not null)`;

export function createFunctions(driver, enqueue: (message) => unknown) {
  // On a busy machine, fifty connections at once take longer than the usual waitMs.
  const db = createDatabase({ driver, defaults: { waitMs: 30_000 }, onEvent: () => {} });
  const outbox = createOutbox(db);
  const relay = () => outbox.relay(enqueue, { timeoutMs: 2000 });

  const pay = transactionalHandler(
    db,
    async ({ body: id }) => {
      await db.query('update accounts set balance = balance - 1 where id = 1');
      const message = outbox.publish('transferred', id, { key: id });
      await db.query(sql`insert into transfers values (${id}, ${message}::uuid)`);
      db.defer('update accounts set balance = balance + 1 where id = 2');
      db.afterCommit(relay);
      return { statusCode: 201, body: message };
    },
    { idempotency: idempotency({ name: 'pay', scope: 'global', key: ({ body }) => body }) },
  );

  const consume = processBatch(db, ({ body }) => db.query(sql`insert into receipts values (${body})`), {
    idempotency: idempotency({ name: 'consume', scope: 'global', key: ({ messageId }) => messageId }),
  });

  return {
    relay,
    close: () => db.close(),
    pay: (id: string) => pay({ httpMethod: 'POST', body: id }),
    consume: ({ id, payload }) => consume({ Records: [{ messageId: id, body: payload }] }),
  };
}

/** Answers `{ call, argument, copies }` with the results. What it relays goes to the parent too. */
export function serve(driver): void {
  const functions = createFunctions(driver, (message) => new Promise((sent) => process.send({ message }, sent)));
  process.on('message', async ({ call, argument, copies = 1 }) => {
    const calls = Array.from({ length: copies }, () =>
      functions[call](argument).catch(({ name }) => ({ thrown: name })),
    );
    process.send({ results: await Promise.all(calls) });
  });
  process.on('disconnect', () => process.exit());
  process.send({ ready: true });
}
