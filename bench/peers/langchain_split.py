import json

from common import Stopwatch, answer, args
from langchain_text_splitters import RecursiveCharacterTextSplitter

with open(args.path) as file:
    documents = json.load(file)
splitter = RecursiveCharacterTextSplitter(chunk_size=args.size, chunk_overlap=0)
watch = Stopwatch()
passages = [passage for document in documents for passage in splitter.split_text(document)]
measured = watch.read()
answer(**measured, passages=len(passages), kept=sum(len("".join(passage.split())) for passage in passages))
