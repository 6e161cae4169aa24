import {
  AndNode,
  BinaryOperationNode,
  ColumnNode,
  ColumnUpdateNode,
  FunctionNode,
  InsertQueryNode,
  type OperationNode,
  OperatorNode,
  ParensNode,
  PrimitiveValueListNode,
  ReferenceNode,
  TupleNode,
  ValueListNode,
  ValuesNode,
} from 'kysely';
import { pathOf, queriesAround, type TablePath, tablesFor, writtenTable } from './sources.ts';

/** The operators both of whose sides PostgreSQL takes to be of one type. */
const SAME_TYPE = /^(=|!=|<>|[<>]=?|(not )?in|between( symmetric)?|is (not )?distinct from|@>|<@|&&)$/;
/** These do so for numbers only: a timestamp is added to an interval. */
const ARITHMETIC = /^[-+*/%]$/;
const ONE_OF_ITS_ARGUMENTS = /^(coalesce|greatest|least|nullif)$/i;

export interface ColumnOfValue {
  /** The first of these that has the column is its table. */
  tables: TablePath[];
  column: string;
  /** The value has the column's type, is an array of that, or has it if the column holds numbers. */
  use: 'type' | 'type[]' | 'number';
}

const operatorOf = (node: OperationNode | undefined): string =>
  node && BinaryOperationNode.is(node) && OperatorNode.is(node.operator) ? node.operator.operator : '';

function referenceIn(node: OperationNode | undefined): { table?: TablePath | undefined; column: string } | undefined {
  if (!node) return undefined;
  if (ColumnNode.is(node)) return { column: node.column.name };
  if (ParensNode.is(node)) return referenceIn(node.node);
  if (FunctionNode.is(node) && ONE_OF_ITS_ARGUMENTS.test(node.func))
    return node.arguments.map(referenceIn).find(Boolean);
  if (!ReferenceNode.is(node) || !ColumnNode.is(node.column)) return undefined;
  return { table: node.table && pathOf(node.table), column: node.column.column.name };
}

/**
 * The column that a value is written to or compared with. `stack` runs from the root to the value, and `positions`
 * holds, for each list on it, which item is being compiled.
 */
export function columnOfValue(
  stack: readonly OperationNode[],
  positions: readonly number[],
): ColumnOfValue | undefined {
  const queries = queriesAround(stack);
  let use: ColumnOfValue['use'] = 'type';
  let position: number | undefined;
  const like = (node: OperationNode | undefined): ColumnOfValue | undefined => {
    const reference = referenceIn(node);
    return reference && { tables: tablesFor(reference.table, queries), column: reference.column, use };
  };
  const written = (node: OperationNode | undefined): ColumnOfValue | undefined => {
    const reference = referenceIn(node);
    return reference && { tables: writtenTable(queries), column: reference.column, use };
  };

  for (let depth = stack.length - 2; depth >= 0; depth--) {
    const node = stack[depth] as OperationNode;
    const parent = stack[depth - 1];
    if (TupleNode.is(node) || ValueListNode.is(node) || PrimitiveValueListNode.is(node)) {
      position ??= positions[depth];
    } else if (ValuesNode.is(node)) {
      return parent && InsertQueryNode.is(parent) ? written(parent.columns?.[position ?? 0]) : undefined;
    } else if (ColumnUpdateNode.is(node)) {
      return written(node.column);
    } else if (BinaryOperationNode.is(node)) {
      if (ARITHMETIC.test(operatorOf(node))) use = 'number';
      else if (!SAME_TYPE.test(operatorOf(node))) return undefined;
      const other = node.leftOperand === stack[depth + 1] ? node.rightOperand : node.leftOperand;
      return like(TupleNode.is(other) ? other.values[position ?? 0] : other);
    } else if (FunctionNode.is(node) && /^(any|all)$/i.test(node.func)) {
      use = 'type[]';
    } else if (FunctionNode.is(node) && ONE_OF_ITS_ARGUMENTS.test(node.func)) {
      if (referenceIn(node)) return like(node);
    } else if (!ParensNode.is(node) && !(AndNode.is(node) && operatorOf(parent).startsWith('between'))) {
      return undefined;
    }
  }
  return undefined;
}
