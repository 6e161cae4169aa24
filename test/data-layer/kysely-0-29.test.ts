import * as kysely from 'kysely';
import { Migrator } from 'kysely-0-29/migration';
import { expect, test, vi } from 'vitest';
import { kyselySuite } from './kysely-suite.ts';

// The adapter's own imports get this version too.
vi.mock('kysely', () => import('kysely-0-29'));

test('this is the later version', () => {
  expect(new kysely.PostgresAdapter()).toHaveProperty('supportsMultipleConnections', true);
});

kyselySuite(kysely, Migrator);
