"""Recognise files concurrently with asyncio: python many_files.py HOST:PORT FILE..."""

import asyncio
import sys

import digitwire_client as dw


async def report(client: dw.AsyncClient, limit: asyncio.Semaphore, path: str) -> None:
    try:
        async with limit:
            result = await client.recognize(path)
        print(f"{path}: {result.digits or result.status}")
    except dw.DigitwireError as error:
        print(f"{path}: {error}")


async def main(server: str, paths: list[str]) -> None:
    limit = asyncio.Semaphore(8)
    async with dw.AsyncClient(server) as client:
        await asyncio.gather(*(report(client, limit, path) for path in paths))


asyncio.run(main(sys.argv[1], sys.argv[2:]))
