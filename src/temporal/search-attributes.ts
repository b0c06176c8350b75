import type { SearchAttributePair, TypedSearchAttributes } from '@temporalio/common';

const SET_BY_THE_SERVER = /^(Temporal[A-Z]|BuildIds$|BinaryChecksums$)/;

/** Those that the user set. No workflow can be started with the others. */
export function ownSearchAttributes(attributes: TypedSearchAttributes): SearchAttributePair[] {
  return attributes.getAll().filter(({ key }) => !SET_BY_THE_SERVER.test(key.name));
}
