import * as kysely from 'kysely';
import { kyselySuite } from './kysely-suite.ts';

kyselySuite(kysely, kysely.Migrator);
