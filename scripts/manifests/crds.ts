// Turns the zod schemas into CustomResourceDefinitions.
import * as z from 'zod';
import type { Column, Kind } from '../../src/api/kinds.ts';
import { GROUP, VERSION } from '../../src/api/names.ts';
import { withAffordableRules } from './rule-cost.ts';

export interface Schema {
  type?: string;
  description?: string;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  items?: Schema;
  required?: string[];
  anyOf?: Schema[];
  enum?: unknown[];
  [keyword: string]: unknown;
}

/** Rewrites what zod emits into the structural subset of OpenAPI that the API server takes. */
function structural({ anyOf, additionalProperties, propertyNames, ...rest }: Schema): Schema {
  const schema: Schema = rest;
  if (anyOf ?? (schema.enum && !schema.type)) schema['x-kubernetes-int-or-string'] = true;
  if (schema.type === 'integer') schema.format = 'int64';
  // zod states the safe-integer range on every integer, which only costs the API server time.
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
  if (schema.items) schema.items = structural(schema.items);
  if (typeof additionalProperties === 'object') schema.additionalProperties = structural(additionalProperties);
  if (schema.properties) {
    schema.properties = Object.fromEntries(
      Object.entries(schema.properties).map(([name, property]) => [name, structural(property)]),
    );
  }
  return schema;
}

export function openApiSchema(schema: z.ZodType): Schema {
  return structural(z.toJSONSchema(schema, { target: 'openapi-3.0', io: 'input' }) as Schema);
}

function printerColumn({ name, jsonPath, wide }: Column): object {
  return { name, type: 'string', jsonPath, ...(wide && { priority: 1 }) };
}

function rootSchema(kind: Kind): Schema {
  const spec = withAffordableRules(openApiSchema(kind.spec));
  return {
    type: 'object',
    description: kind.description,
    ...(spec.required && { required: ['spec'] }),
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object' },
      spec: { description: 'What is wanted.', ...spec },
      status: { description: 'What the operator has done.', default: {}, ...openApiSchema(kind.status) },
    },
    ...(kind.reservedNames && {
      'x-kubernetes-validations': [
        {
          rule: `!(self.metadata.name in ${JSON.stringify(kind.reservedNames)})`,
          message: 'this name belongs to a built-in preset: choose another',
        },
      ],
    }),
  };
}

export function customResourceDefinition(kind: Kind): object {
  const ready = '.status.conditions[?(@.type=="Ready")]';
  const columns = [
    { name: 'Ready', jsonPath: `${ready}.status` },
    ...kind.columns,
    { name: 'Status', jsonPath: `${ready}.message` },
  ];
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${kind.plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: {
        kind: kind.kind,
        listKind: `${kind.kind}List`,
        plural: kind.plural,
        singular: kind.kind.toLowerCase(),
        shortNames: kind.shortNames,
        categories: ['nats'],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [
            ...columns.map(printerColumn),
            { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
          ],
          schema: { openAPIV3Schema: rootSchema(kind) },
        },
      ],
    },
  };
}
