// Runs before each test file: points the named driver's backends at the target, and skips what may not run there.
import { beforeEach } from 'vitest';
import { Backend } from '../support/backends.ts';
import { openSchema } from './schema.ts';
import { SKIPPED } from './skipped.ts';
import { RUN_VARIABLE, type Run } from './target.ts';

const run: Run = JSON.parse(process.env[RUN_VARIABLE] ?? '');

Backend.elsewhere = (name) => (name === run.target.driver ? openSchema(run) : undefined);

beforeEach(({ task, skip }) => {
  const reason = SKIPPED.find(([title]) => task.fullTestName.includes(title))?.[1];
  if (reason) skip(reason);
});
