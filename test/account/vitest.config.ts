import { defineConfig } from 'vitest/config';
import root from '../../vitest.config.ts';
import { RUN_VARIABLE, type Run, USAGE } from './target.ts';

const text = process.env[RUN_VARIABLE];
if (!text) throw new Error(USAGE);
const { target }: Run = JSON.parse(text);

export default defineConfig({
  resolve: root.resolve,
  test: {
    ...root.test,
    include: ['test/conformance/**/*.test.ts', 'test/model/**/*.test.ts'],
    setupFiles: ['test/account/setup.ts'],
    // A test's title names its driver.
    testNamePattern: target.driver === 'neon' ? /\bneon\b|^Neon / : /\bdata-api\b|^the Data API /,
    // Advisory locks belong to the whole database, and the files use the same keys.
    fileParallelism: false,
    maxWorkers: 1,
    testTimeout: 300_000,
    hookTimeout: 300_000,
    reporters: ['default', './test/account/skip-reporter.ts'],
  },
});
