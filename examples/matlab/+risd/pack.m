function bytes = pack(value)
    % Encode as MessagePack: a struct, a cell array, a text, a row of bytes or one number.
    if isstruct(value)
        pairs = [fieldnames(value)'; struct2cell(value)'];
        bytes = [head(223, size(pairs, 2)), each(pairs)];
    elseif iscell(value)
        bytes = [head(221, numel(value)), each(value)];
    elseif ischar(value) || isstring(value)
        text = uint8(unicode2native(char(value), 'UTF-8'));
        bytes = [head(219, numel(text)), text(:)'];
    elseif isa(value, 'uint8') && ~isscalar(value)
        bytes = [head(198, numel(value)), value];
    elseif ~isscalar(value) || ~isreal(value)
        error('risd:value', 'a key that takes one real number was given something else');
    elseif isinteger(value) || (value == fix(value) && abs(value) < 2^53)
        bytes = [uint8(211), fliplr(typecast(int64(value), 'uint8'))];
    else
        bytes = [uint8(203), fliplr(typecast(double(value), 'uint8'))];
    end
end

function bytes = head(kind, count)
    bytes = [uint8(kind), fliplr(typecast(uint32(count), 'uint8'))];
end

function bytes = each(values)
    parts = cellfun(@(value) risd.pack(value), values, 'UniformOutput', false);
    bytes = [parts{:}];
end
