"""A gRPC client that knows only what reflection tells it. It imports nothing of Weircast."""

import grpc
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)


def call(address, method_name, **fields):
    with grpc.insecure_channel(address) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        pool = descriptor_pool.DescriptorPool(database)
        services = [pool.FindServiceByName(name) for name in database.get_services()]
        (method,) = (m for each in services for m in each.methods if m.name == method_name)
        request, response = map(
            message_factory.GetMessageClass, (method.input_type, method.output_type)
        )
        invoke = channel.unary_unary(
            f"/{method.containing_service.full_name}/{method.name}",
            request.SerializeToString,
            response.FromString,
        )
        return json_format.MessageToDict(invoke(json_format.ParseDict(fields, request()), 10))
