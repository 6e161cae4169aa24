// Synthesizes the sample once with the cdk command, checks the template, and runs every bundle in it.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createDatabase, sql } from 'serverless-tx';
import { dataApiDriver } from 'serverless-tx/data-api';
import { type LocalStack, startLocalStack } from 'serverless-tx/local';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { migrations } from '../../handlers/ledger/migrations.ts';
import { routeRequest } from '../../handlers/local/http-event.ts';
import { routes } from '../../handlers/routes.ts';
import { writeSamEnv } from '../../infra/local/cli/sam-env.ts';
import { randomToken } from '../../infra/local/random.ts';
import { ledgerClient, ledgerScenarios } from '../sample/scenarios.ts';
import { createTestDatabase, type TestDatabase } from '../support/postgres.ts';
import { startQueue } from '../support/sqs.ts';
import { ROOT, readTemplate, synthesize } from './cdk/assembly.ts';
import { startFunction } from './cdk/lambda.ts';

const NEON_SECRET = 'ledger/neon';
// Outside the repository, so that a bundle cannot lean on its node_modules.
const folder = mkdtempSync(join(tmpdir(), 'cdk-sample-'));
const assembly = join(folder, 'cdk.out');
let template: ReturnType<typeof readTemplate>;

const fn = (name) => template.one('AWS::Lambda::Function', name);
const variablesOf = (name) => fn(name).Properties.Environment.Variables;
const assetOf = (name) => join(assembly, fn(name).Metadata['aws:asset:path']);
const appSecret = () => template.one('AWS::SecretsManager::Secret', 'DatabaseAppSecret');
const ROUTE_FUNCTIONS = routes.flatMap(({ id }) => [id, `Neon${id}`]);

beforeAll(async () => {
  await synthesize(assembly, ['--context', `neonSecret=${NEON_SECRET}`]);
  template = readTemplate(join(assembly, 'Ledger.template.json'));
}, 180_000);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe('the template', () => {
  test('every function is Node 24 on arm64, outside any VPC, with its own driver alone', () => {
    for (const name of [...ROUTE_FUNCTIONS, ...['Migrate', 'Relay', 'Consumer'].flatMap((id) => [id, `Neon${id}`])]) {
      expect(fn(name).Properties).toMatchObject({ Runtime: 'nodejs24.x', Architectures: ['arm64'] });
      expect(fn(name).Properties.VpcConfig).toBeUndefined();
      const bundle = readFileSync(join(assetOf(name), 'index.mjs'), 'utf8');
      const holds = { neon: bundle.includes('Neon-Connection-String'), dataApi: bundle.includes('/BeginTransaction') };
      expect(holds, name).toEqual({ neon: name.startsWith('Neon'), dataApi: !name.startsWith('Neon') });
    }
  });

  test('each route needs IAM, and leads to its function in the way that SAM follows', () => {
    const found = template.ofType('AWS::ApiGatewayV2::Route').map(({ Properties }) => {
      const [kind, { Ref }] = Properties.Target['Fn::Join'][1];
      const integration = template.resources.find(({ id }) => id === Ref).Properties;
      const target = integration.IntegrationUri['Fn::GetAtt'];
      return [Properties.RouteKey, Properties.AuthorizationType, kind, integration.PayloadFormatVersion, ...target];
    });
    const expected = routes.flatMap(({ id, method, path }) => [
      [`${method} ${path}`, 'AWS_IAM', 'integrations/', '2.0', fn(id).id, 'Arn'],
      [`${method} /neon${path}`, 'AWS_IAM', 'integrations/', '2.0', fn(`Neon${id}`).id, 'Arn'],
    ]);
    expect(found.sort()).toEqual(expected.sort());
    expect(template.outputs.ApiUrl.Value['Fn::GetAtt'][1]).toBe('ApiEndpoint');
  });

  test("SAM finds each function's id and code", () => {
    for (const name of ROUTE_FUNCTIONS) {
      expect(fn(name).Metadata).toMatchObject({
        'aws:cdk:path': `Ledger/${name}/Resource`,
        'aws:asset:property': 'Code',
        'aws:asset:is-bundled': true,
      });
      expect(existsSync(join(assetOf(name), 'index.mjs'))).toBe(true);
    }
  });

  test("a route's function reads its own secret alone, and waits for its schema", () => {
    for (const { id } of routes) {
      const secrets = (name) => template.statementsOf(fn(name)).filter(({ Action }) => /secret/.test(Action));
      expect(secrets(id).map(({ Resource }) => Resource)).toEqual([{ Ref: appSecret().id }]);
      expect(fn(id).DependsOn).toContain(template.one('Custom::Trigger', 'DatabaseMigrate').id);
      expect(template.statementsOf(fn(`Neon${id}`))).toEqual(secrets(`Neon${id}`));
      expect(JSON.stringify(secrets(`Neon${id}`))).toContain(`:secret:${NEON_SECRET}-??????`);
      expect(fn(`Neon${id}`).DependsOn).toContain(template.one('Custom::Trigger', 'NeonSchema').id);
    }
  });

  test.each(['', 'Neon'])(
    '%sRelay runs on a schedule, and feeds a FIFO queue whose consumer reports failures',
    (prefix) => {
      const [queue, dead] = ['Events', 'DeadLetters'].map((name) => template.one('AWS::SQS::Queue', prefix + name));
      const [relay, consumer] = [fn(`${prefix}Relay`), fn(`${prefix}Consumer`)];
      const arnOf = ({ id }) => ({ 'Fn::GetAtt': [id, 'Arn'] });
      expect(template.one('AWS::Events::Rule', `${prefix}RelaySchedule`).Properties).toMatchObject({
        ScheduleExpression: 'rate(6 hours)',
        Targets: [{ Arn: arnOf(relay) }],
      });
      expect(variablesOf(`${prefix}Relay`).QUEUE_URL).toEqual({ Ref: queue.id });
      expect(template.statementsOf(relay).filter(({ Action }) => /sqs/.test(Action))).toEqual([
        { Effect: 'Allow', Action: 'sqs:SendMessage', Resource: arnOf(queue) },
      ]);
      expect(queue.Properties).toMatchObject({ FifoQueue: true, RedrivePolicy: { deadLetterTargetArn: arnOf(dead) } });
      expect(dead.Properties.FifoQueue).toBe(true);
      expect(queue.Properties.VisibilityTimeout).toBeGreaterThan(consumer.Properties.Timeout);
      const sources = template.ofType('AWS::Lambda::EventSourceMapping').map(({ Properties }) => Properties);
      expect(sources.filter(({ FunctionName }) => FunctionName.Ref === consumer.id)).toMatchObject([
        { EventSourceArn: arnOf(queue), FunctionResponseTypes: ['ReportBatchItemFailures'] },
      ]);
      const schema = template.one('Custom::Trigger', prefix ? 'NeonSchema' : 'DatabaseMigrate');
      for (const { DependsOn } of [relay, consumer]) expect(DependsOn).toContain(schema.id);
    },
  );

  test('cdk destroy leaves nothing: no retained resource, no snapshot, no log group that Lambda made', () => {
    expect(template.resources.filter(({ DeletionPolicy = 'Delete' }) => DeletionPolicy !== 'Delete')).toEqual([]);
    for (const { id, Properties } of template.ofType('AWS::Lambda::Function')) {
      expect(Properties.LoggingConfig?.LogGroup?.Ref, id).toBeDefined();
    }
  });
});

describe('the bundles', () => {
  const [owner, login] = ['owner', 'app'].map((name) => ({
    username: `${name}_${randomToken(6)}`,
    password: `p'"\\$:a ${randomToken()}`,
  }));
  const running = new Map();
  let database: TestDatabase;
  let stack: LocalStack;
  let loginArn: string;
  let queue: Awaited<ReturnType<typeof startQueue>>;

  /** The template's variables, each reference resolved to the local stack's counterpart. */
  function deployedVariables(name) {
    const resolve = (value) => {
      if (typeof value === 'string') return value;
      if (value.Ref === appSecret().id) return loginArn;
      if (value.Ref?.startsWith('DatabaseClusterSecretAttachment')) return stack.env.DB_SECRET_ARN;
      if (/^(Neon)?Events/.test(value.Ref)) return queue.url;
      expect(JSON.stringify(value)).toContain(':cluster:');
      return stack.env.DB_CLUSTER_ARN;
    };
    const { DB_NAME, NEON_ENDPOINT, AWS_ENDPOINT_URL_RDS_DATA, AWS_ENDPOINT_URL_SECRETS_MANAGER } = stack.env;
    return {
      ...Object.fromEntries(Object.entries(variablesOf(name)).map(([key, value]) => [key, resolve(value)])),
      ...{ DB_NAME, NEON_ENDPOINT, AWS_ENDPOINT_URL_RDS_DATA, AWS_ENDPOINT_URL_SECRETS_MANAGER },
      AWS_ENDPOINT_URL_SQS: queue.endpoint,
    };
  }

  async function invoke(name, event?, variables = deployedVariables(name)) {
    const key = JSON.stringify([name, variables]);
    const code = name === 'DatabasePrepareFunction' ? join(folder, 'runtime/task') : assetOf(name);
    if (!running.has(key)) running.set(key, await startFunction(code, fn(name).Properties, variables));
    return running.get(key).invoke(event);
  }

  const asOwner = (text) => database.admin(`set local role ${owner.username}; ${text}`);
  const connectAs = (secretArn) => {
    const credentials = { accessKeyId: 'local', secretAccessKey: 'local' };
    return createDatabase({ driver: dataApiDriver({ ...stack.dataApi, secretArn, credentials }) });
  };

  beforeAll(async () => {
    // Like Aurora's master user, the owner is no superuser.
    database = await createTestDatabase();
    const url = Object.assign(new URL(database.url), { username: owner.username, password: 'owner' });
    await database.admin(`create role ${owner.username} login createrole password 'owner';
      alter database ${url.pathname.slice(1)} owner to ${owner.username}`);
    stack = await startLocalStack({ databaseUrl: url.href });
    queue = await startQueue();
    loginArn = stack.addSecret(login);
    stack.addSecret(url.href, NEON_SECRET);

    // The construct's function is not bundled: it takes the AWS SDK from Lambda's runtime.
    cpSync(assetOf('DatabasePrepareFunction'), join(folder, 'runtime/task'), { recursive: true });
    mkdirSync(join(folder, 'runtime/node_modules'));
    symlinkSync(join(ROOT, 'node_modules/@aws-sdk'), join(folder, 'runtime/node_modules/@aws-sdk'));
  });

  afterAll(async () => {
    for (const instance of running.values()) instance.stop();
    await queue?.stop();
    await stack?.stop();
    await database?.drop();
  });

  describe('a deploy, in order', () => {
    const roles = () => database.admin('select from pg_roles where rolname = $1', [login.username]);

    test("a login that cannot be made fails with the database's message, and leaves no role", async () => {
      await database.admin(`alter role ${owner.username} nocreaterole`);
      await expect(invoke('DatabasePrepareFunction')).rejects.toThrow('permission denied to create role');
      await database.admin(`alter role ${owner.username} createrole`);
      expect(await roles()).toHaveLength(0);
    });

    test('the login is made once a paused cluster wakes, and its password is never sent', async () => {
      await asOwner('create schema "Old one"; create table "Old one".notes (id serial, body text)');
      await database.admin('create schema foreign_owned; create table foreign_owned.secrets (id int)');
      const sent = [];
      const stopObserving = stack.faults.observe(({ body }) => sent.push(JSON.stringify(body)));
      const pause = stack.faults.pause({ times: 2 });
      await invoke('DatabasePrepareFunction');
      stopObserving();
      expect(pause.hits).toBe(2);
      expect(sent.join()).not.toContain(login.password.slice(-8));

      const app = connectAs(loginArn);
      expect(await app.one(`insert into "Old one".notes (body) values (current_user) returning id, body`)).toEqual({
        id: 1,
        body: login.username,
      });
      await expect(app.query('select id from foreign_owned.secrets')).rejects.toMatchObject({ sqlState: '42501' });
    });

    test("a failing migration gives the database's message, and applies nothing", async () => {
      await asOwner('create schema ledger; create table ledger.transfers (id int)');
      for (const name of ['Migrate', 'NeonMigrate']) {
        await expect(invoke(name)).rejects.toThrow('relation "transfers" already exists');
      }
      expect(await database.admin("select tablename from pg_tables where schemaname = 'ledger'")).toHaveLength(1);
      await asOwner('drop schema ledger cascade');
    });

    test('the schema arrives once a paused cluster wakes, and a repeat changes nothing', async () => {
      const pause = stack.faults.pause();
      expect(await invoke('Migrate')).toEqual({ applied: Object.keys(migrations) });
      expect(pause.hits).toBe(1);
      expect(await invoke('Migrate')).toEqual({ applied: [] });
      expect(await invoke('NeonMigrate')).toEqual({ applied: [] });
    });

    test('the login reaches tables, sequences and functions made later in other schemas, and owns nothing', async () => {
      await asOwner(`create schema later; create table later.jobs (id serial);
        create function later.answer() returns int language sql as 'select 42';
        revoke all on function later.answer from public`);
      const app = connectAs(loginArn);
      expect(await app.one('insert into later.jobs default values returning id, later.answer()')).toEqual({
        id: 1,
        answer: 42,
      });
      for (const statement of ['truncate later.jobs', 'drop table later.jobs', 'create table later.mine (id int)']) {
        await expect(app.query(statement)).rejects.toMatchObject({ sqlState: '42501' });
      }
    });

    test('a repeat takes a new password, and does not bring back a revoked privilege', async () => {
      await asOwner(`revoke delete on later.jobs from ${login.username}`);
      const stored = () => database.admin('select rolpassword from pg_authid where rolname = $1', [login.username]);
      const before = await stored();
      stack.addSecret({ ...login, password: randomToken() }, loginArn);
      await invoke('DatabasePrepareFunction');
      stack.faults.cutSockets();
      expect(await stored()).not.toEqual(before);

      const app = connectAs(loginArn);
      expect(await app.one('select count(*) from later.jobs')).toEqual({ count: '1' });
      await expect(app.query('delete from later.jobs')).rejects.toMatchObject({ sqlState: '42501' });
    });
  });

  test.each([
    ["the construct's login", async () => loginArn],
    ['appEnv()', async () => (await stack.appEnv()).DB_SECRET_ARN],
  ])("row-level security keeps one tenant from another's rows, for %s", async (_, secretArn) => {
    const app = connectAs(await secretArn());
    await asOwner(`drop table if exists documents; create table documents (tenant text, body text);
      insert into documents values ('a', 'of a'), ('b', 'of b');
      alter table documents enable row level security;
      create policy own on documents using (tenant = current_setting('app.tenant', true))`);
    const asTenant = (tenant, statement) =>
      app.transaction(() => app.query(statement), { settings: { 'app.tenant': tenant } });

    expect((await asTenant('a', 'select body from documents')).rows).toEqual([{ body: 'of a' }]);
    expect((await asTenant('a', "delete from documents where tenant = 'b'")).rowCount).toBe(0);
    await expect(asTenant('a', sql`insert into documents values (${'b'})`)).rejects.toMatchObject({
      sqlState: '42501',
    });
    expect((await app.query('select body from documents')).rows).toEqual([]);
    // The owner is not bound, which is why functions do not get its login.
    expect((await connectAs(stack.env.DB_SECRET_ARN).query('select body from documents')).rows).toHaveLength(2);
  });

  describe.each([
    ['the Data API', ''],
    ['Neon, by way of its secret', 'Neon'],
  ])('the ledger on %s', (_, prefix) => {
    const ledger = () => ({
      admin: database.admin,
      async send(method, url, body, headers) {
        const { route, event } = routeRequest({ method, url, body, headers });
        // API Gateway encodes a body whose content type is not text.
        const encoded = body && { body: Buffer.from(body).toString('base64'), isBase64Encoded: true };
        const result = await invoke(prefix + route.id, { ...event, ...encoded });
        return { status: result.statusCode, text: result.body };
      },
    });
    ledgerScenarios(ledger);

    test('events pass from the relay to the consumer, in order, and each counts once', async () => {
      const { open, pay } = ledgerClient(ledger);
      await database.admin(
        'delete from serverless_tx.outbox; update serverless_tx.idempotency_keys set expires_at = now()',
      );
      const [from, to] = [await open(100), await open(0)];
      for (const amount of [1, 2, 1000]) await pay(from, to, amount);

      queue.refusing = true;
      expect(await invoke(`${prefix}Relay`)).toMatchObject({ sent: 0, more: false });
      expect(await database.admin('select from serverless_tx.idempotency_keys')).toEqual([]);
      queue.refusing = false;
      await database.admin('update serverless_tx.outbox set due_at = now() where due_at > now()');
      expect(await invoke(`${prefix}Relay`)).toEqual({ sent: 2, failed: 0, more: false });

      const records = queue.records.splice(0);
      expect(records.map(({ attributes }) => attributes.MessageGroupId)).toEqual([from, from]);
      const resent = { ...records[0], messageId: 'resent' };
      const poison = { ...records[0], messageId: 'poison', body: '{', attributes: { MessageGroupId: 'other' } };
      expect(await invoke(`${prefix}Consumer`, { Records: [poison, ...records, resent] })).toEqual({
        batchItemFailures: [{ itemIdentifier: 'poison' }],
      });
      const told = await database.admin(
        'select message from ledger.notifications where account = $1 order by position',
        [to],
      );
      expect(told).toEqual([{ message: `${from} sent you 1.` }, { message: `${from} sent you 2.` }]);
    });
  });

  test("the sample events pass with only the template's variables and the --env-vars overrides", async () => {
    await writeSamEnv(join(folder, 'env.json'), await stack.appEnv());
    // This process is in no container, so the machine goes by its own address.
    const file = readFileSync(join(folder, 'env.json'), 'utf8').replaceAll('host.docker.internal', '127.0.0.1');
    const overrides = JSON.parse(file).Parameters;
    // SAM overrides only what is declared, and blanks what it cannot resolve.
    const samVariables = (name) =>
      Object.fromEntries(
        Object.entries(variablesOf(name)).map(([key, value]) => [
          key,
          overrides[key] ?? (typeof value === 'string' ? value : ''),
        ]),
      );
    const send = async (prefix, eventFile) => {
      const event = JSON.parse(readFileSync(join(ROOT, 'handlers/events', eventFile), 'utf8'));
      const name = prefix + routes.find(({ method, path }) => `${method} ${path}` === event.routeKey).id;
      const variables = samVariables(name);
      expect(variables.DB_ENDPOINT ?? variables.NEON_ENDPOINT).toBe(stack.dataApi.endpoint);
      const { statusCode, body } = await invoke(name, event, variables);
      return JSON.parse(body).error ?? statusCode;
    };
    await database.admin("insert into ledger.accounts values ('alice', 100000, 50000), ('bob', 0, 0)");

    const outcomes = {};
    for (const name of readdirSync(join(ROOT, 'handlers/events'))) outcomes[name] = await send('', name);
    expect(outcomes).toEqual({
      'get-account.json': 200,
      'list-transfers.json': 200,
      'open-account.json': 201,
      'transfer.json': 201,
      'transfer-over-limit.json': 'limit_exceeded',
      'transfer-too-much.json': 'insufficient_funds',
    });
    expect(await send('Neon', 'transfer.json')).toBe(201);
    expect(await database.admin("select balance::int from ledger.accounts where id = 'bob'")).toEqual([
      { balance: 5000 },
    ]);
  });
});
