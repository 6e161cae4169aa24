// `npm start`: the ledger on a local stack, once through the Data API and once through Neon.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { startLocalStack } from 'serverless-tx/local';

const USAGE = `Usage: npm start [-- --database-url URL]

Runs the sample ledger on a temporary database. With --database-url it runs on that
PostgreSQL database instead, and leaves the schemas "ledger" and "serverless_tx" there.`;

const DRIVERS = { 'data-api': 'Aurora Data API', neon: 'Neon' };

const interrupted = new AbortController();

/** The handlers read their variables as they load, so each login and driver gets a process of its own. */
async function run(script: string, variables: Record<string, string>): Promise<boolean> {
  // The user's own AWS settings, such as a profile, would outrank the stack's dummy credentials.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(AWS|LEDGER)_/.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    ...variables,
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  };
  const [code] = await once(fork(new URL(script, import.meta.url), { env, signal: interrupted.signal }), 'exit');
  return code === 0;
}

async function demonstrate(databaseUrl: string | undefined): Promise<boolean> {
  const stack = await startLocalStack({ databaseUrl });
  try {
    if (!(await run('migrate.ts', stack.env))) return false;
    const appEnv = await stack.appEnv();
    let expected = true;
    for (const [driver, title] of Object.entries(DRIVERS)) {
      console.log(`\n${title}`);
      expected = (await run('tour.ts', { ...appEnv, LEDGER_DRIVER: driver })) && expected;
    }
    console.log(expected ? '\nEvery outcome was the expected one.' : '\nAn outcome was not the expected one.');
    return expected;
  } finally {
    await stack.stop();
  }
}

async function main(): Promise<number> {
  let flags: { 'database-url'?: string; help?: boolean };
  try {
    flags = parseArgs({ options: { 'database-url': { type: 'string' }, help: { type: 'boolean' } } }).values;
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (flags.help) {
    console.log(USAGE);
    return 0;
  }
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, (): void => interrupted.abort());
  try {
    return (await demonstrate(flags['database-url'])) ? 0 : 1;
  } catch (error) {
    if (interrupted.signal.aborted) return 130;
    console.error((error as Error).message);
    return 1;
  }
}

process.exitCode = await main();
