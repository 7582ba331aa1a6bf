-- Gives the orders UUIDs for keys. The rows stay where they were inserted, so key order is random on disk.
alter table order_lines drop constraint order_lines_order_id_fkey;
alter table orders alter order_id type uuid using md5(order_id::text)::uuid;
alter table order_lines alter order_id type uuid using md5(order_id::text)::uuid;
alter table order_lines add foreign key (order_id) references orders;
vacuum analyze;
