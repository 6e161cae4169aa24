// The sample's commands, as a user types them. `npm run check:deploy` runs this.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, test } from 'vitest';
import { runCommand } from '../../sample/commands.ts';
import { createTestDatabase } from '../../support/postgres.ts';
import { ROOT } from './assembly.ts';

test('npm start runs on PGlite where there are no PostgreSQL programs', async () => {
  const NODE_OPTIONS = `--import=${new URL('hide-postgres.mjs', import.meta.url)}`;
  const { code, output } = await runCommand('npm', ['start'], { NODE_OPTIONS });
  expect(code, output).toBe(0);
  expect(output).toMatch(/runs PGlite.*Every outcome was the expected one/s);
});

test('npm start fails when the database does not hold what the handler answered', async () => {
  const database = await createTestDatabase();
  const start = () => runCommand('npm', ['start', '--', '--database-url', database.url]);
  expect(await start()).toMatchObject({ code: 0 });
  await database.admin(`create function lose() returns trigger language plpgsql as 'begin return null; end';
    create trigger lose before update on ledger.accounts for each row execute function lose()`);
  expect(await start()).toEqual({ code: 1, output: expect.stringContaining('UNEXPECTED') });
  await database.drop();
});

test('npm run dev serves the seeded ledger, and stops on Ctrl-C', async () => {
  const dev = spawn('npm', ['run', 'dev', '--', '--port', '0'], { cwd: ROOT, detached: true });
  const closed = once(dev, 'close');
  let origin: string;
  try {
    for await (const line of createInterface(dev.stdout)) {
      origin = line.match(/ledger is at (\S+)/)?.[1];
      if (origin) break;
    }
    dev.stdout.resume();
    const body = JSON.stringify({ from: 'alice', to: 'bob', amount: 2500 });
    expect((await fetch(`${origin}/transfers`, { method: 'POST', body })).status).toBe(201);
    expect(await (await fetch(`${origin}/accounts/bob`)).json()).toMatchObject({ balance: 2500 });
  } finally {
    process.kill(-dev.pid, 'SIGINT');
  }
  await closed;
  await expect(fetch(`${origin}/accounts/bob`)).rejects.toThrow();
});
