import { expect, onTestFinished, test } from 'vitest';
import { Backend } from '../support/backends.ts';
import { neonOf } from '../support/stack-clients.ts';
import { expectSettled } from '../support/told.ts';

test('the local stack ends the session behind a WebSocket that is reset', async () => {
  const backend = await new Backend('neon').start();
  onTestFinished(() => backend.stop());
  const client = await neonOf(backend.stack).connect();
  await client.query('begin');
  expect(await backend.openTransactions()).toBe(1);
  // As the kernel does for a process that is killed with data unread.
  Reflect.get(client.neonConfig, 'ws')._socket.resetAndDestroy();
  await expectSettled(backend, []);
  expect(backend.stack.faults.webSockets.open).toBe(0);
});
