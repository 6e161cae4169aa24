import { type OperationNode, PostgresQueryCompiler, type PrimitiveValueListNode, ValueNode } from 'kysely';
import { hint, quoted, unconstrained } from '../hints.ts';
import { asPgWrites } from '../pg-values.ts';
import { type ColumnOfValue, columnOfValue } from './column-of-value.ts';

/** PostgreSQL's type for some columns, by table (`'name'` or `'schema.name'`) and column. */
export type ColumnTypes = Readonly<Record<string, Readonly<Record<string, string>>>>;

const NUMBER = /^((small|big)?int(eger|[248])?|numeric|decimal|real|float[48]?|double precision)$/i;

const own = <Value>(record: Readonly<Record<string, Value>> | undefined, key: string): Value | undefined =>
  record && Object.hasOwn(record, key) ? record[key] : undefined;

function givenType(types: ColumnTypes, { tables, column, use }: ColumnOfValue): string | undefined {
  const given = tables.map((path) => own(own(types, path.join('.')), column)).find(Boolean);
  const type = given && unconstrained(given);
  if (!type || (use === 'number' && !NUMBER.test(type))) return undefined;
  return use === 'type[]' ? `${type}[]` : type;
}

/** Kysely's compiler, with a hint behind each value that belongs to a column. */
export class HintingCompiler extends PostgresQueryCompiler {
  readonly #types: ColumnTypes | undefined;
  readonly #positions: number[] = [];

  constructor(types: ColumnTypes | undefined) {
    super();
    this.#types = types;
  }

  protected override compileList(nodes: readonly OperationNode[], separator = ', '): void {
    const depth = this.nodeStack.length - 1;
    nodes.forEach((node, at) => {
      if (at > 0) this.append(separator);
      this.#positions[depth] = at;
      this.visitNode(node);
    });
  }

  protected override visitPrimitiveValueList({ values }: PrimitiveValueListNode): void {
    this.append('(');
    this.compileList(values.map((value) => ValueNode.create(value)));
    this.append(')');
  }

  protected override appendValue(value: unknown): void {
    super.appendValue(asPgWrites(value));
    const found = columnOfValue(this.nodeStack, this.#positions);
    if (found) this.append(hint(this.#choices(found)));
  }

  #choices(found: ColumnOfValue): (string | undefined)[] {
    if (this.#types) return [givenType(this.#types, found)];
    return found.tables.map((path) => `${[...path, found.column].map(quoted).join('.')}%${found.use}`);
  }
}
