export const keepLine=0, loadResults=0, tables=0
