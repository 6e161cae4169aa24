import { aBoolean, aFunction, checkOptions, isRecord } from '../core/check.ts';
import { ConfigurationError } from '../core/errors.ts';
import type { Method } from '../core/statements.ts';
import type { Statements } from '../core/types.ts';
import type { RowReader } from './rows.ts';
import type { Row, RowOf, RowShape } from './shapes.ts';
import type { Sql } from './sql.ts';

const READS = ['one', 'maybeOne', 'many'] as const;
const KINDS = [...READS, 'run', 'defer'] as const;
type Kind = (typeof KINDS)[number];

type Build = (...args: never[]) => Sql;
type Reading<Aliases> = { row?: RowShape | keyof Aliases; cache?: boolean };

export type MapperDefinitions<Aliases> = Record<
  string,
  (({ one: Build } | { maybeOne: Build } | { many: Build }) & Reading<Aliases>) | { run: Build } | { defer: Build }
>;

type Shaped<Definition, Aliases> = Definition extends { row: infer Shape } ? RowOf<Shape, Aliases> : Row;
type Results<Shape> = {
  one: Promise<Shape>;
  maybeOne: Promise<Shape | undefined>;
  many: Promise<Shape[]>;
  run: Promise<number>;
  // biome-ignore lint/suspicious/noConfusingVoidType: it is a return type.
  defer: void;
};

export type Mapper<Definitions, Aliases> = {
  readonly [Name in keyof Definitions]: {
    [Key in keyof Definitions[Name] & Kind]: Definitions[Name][Key] extends (...args: infer Args) => Sql
      ? (...args: Args) => Results<Shaped<Definitions[Name], Aliases>>[Key]
      : never;
  }[keyof Definitions[Name] & Kind];
};

interface Sender extends Pick<Statements, 'defer'> {
  read(method: Method, args: unknown[]): Promise<unknown>;
}

const KIND_CHECKS = Object.fromEntries(KINDS.map((kind) => [kind, aFunction]));

function createMethod(db: Sender, reader: RowReader, name: string, given: object): (...args: never[]) => unknown {
  const where = `The mapper's '${name}'`;
  const { row, cache, ...builds } = checkOptions(where, given as Partial<Record<Kind, Build>> & Reading<never>, {
    ...KIND_CHECKS,
    row: { test: (shape) => Boolean(reader.shaper(shape)), wanted: '' },
    cache: aBoolean,
  });
  const [entry, second] = Object.entries(builds) as [Kind, Build][];
  if (!entry || second) throw new ConfigurationError(`${where} needs exactly one of ${KINDS.join(', ')}.`);
  const [kind, build] = entry;
  if ((row || cache) && !READS.includes(kind as never)) {
    throw new ConfigurationError(`${where} gives no rows, so it takes neither row nor cache.`);
  }
  const options = { row, cache };

  if (kind === 'defer') return (...args) => db.defer(build(...args));
  return (...args) => db.read(kind, [build(...args), options]);
}

export function createMapper(db: Sender, reader: RowReader, definitions: object): object {
  if (!isRecord(definitions)) throw new ConfigurationError('mapper takes an object of named statements.');
  return Object.fromEntries(
    Object.entries(definitions).map(([name, it]) => [name, createMethod(db, reader, name, it as object)]),
  );
}
