export const EXIT = {
  failed: 1,
  badInput: 2,
  /** As shells report Ctrl-C, so that a script never takes a detached job for a finished one. */
  detached: 130,
} as const;
